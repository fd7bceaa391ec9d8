package rtsp

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/pion/rtcp"

	"cmmail/internal/media/rendition"
	"cmmail/storage"
)

const (
	// startDelay keeps UDP packets from overtaking the response that says what they are.
	startDelay = 30 * time.Millisecond
	// goodbyeDelay lets a BYE leave before the session is closed.
	goodbyeDelay = 100 * time.Millisecond
	// congestionPause is how long to wait before looking at a TCP backlog again.
	congestionPause = 10 * time.Millisecond
	// checkInterval is how often the play is recorded, and the link is looked at again.
	checkInterval = 500 * time.Millisecond
	// outageGrace is how long a play goes on without the store, so that a database can restart.
	outageGrace = 4 * time.Second
)

var errLinkEnded = errors.New("the link has ended")

// run sends until the play's end, or until ctx ends.
func (s *session) run(ctx context.Context) {
	err := s.sendRange(ctx)
	s.recordPlay()
	if ctx.Err() != nil {
		return
	}
	if err != nil {
		s.abort(ctx, err)
		return
	}
	// A Range that ends before the media does only pauses there.
	if s.end >= s.duration {
		s.sendGoodbye()
	}
}

// abort ends a stream that cannot go on.
func (s *session) abort(ctx context.Context, cause error) {
	s.sendGoodbye()
	if !errors.Is(cause, errLinkEnded) {
		s.server.log.Error("an RTSP stream broke off", "media", s.link.Sending.MediaID, "error", cause)
	}
	_ = sleep(ctx, goodbyeDelay)
	s.viewer.Close()
}

// sendGoodbye tells the player of the end by a BYE, which must follow a report (RFC 3550 §6.1).
func (s *session) sendGoodbye() {
	s.pacer.drain()
	for _, t := range s.tracks {
		_ = s.viewer.WritePacketRTCP(t.media, &rtcp.CompoundPacket{
			&rtcp.ReceiverReport{SSRC: t.ssrc},
			rtcp.NewCNAMESourceDescription(t.ssrc, "cmmail"),
			&rtcp.Goodbye{Sources: []uint32{t.ssrc}},
		})
	}
}

// sendRange sends all up to the play's end, and returns when the viewer has played it.
func (s *session) sendRange(ctx context.Context) error {
	if err := sleep(ctx, startDelay); err != nil {
		return err
	}
	checked := time.Now()
	s.reschedule(time.Now())

	for s.position() < s.end && !s.furthestBehind().finished() {
		var err error
		if time.Since(checked) > checkInterval {
			checked = time.Now()
			err = s.checkLink()
		} else {
			err = s.advance(ctx)
		}
		if err != nil {
			return err
		}
		if err := ctx.Err(); err != nil {
			return err
		}
	}
	return s.awaitPlayout(ctx)
}

// advance does the one thing that is due next: it loads a segment, waits, or sends a unit.
func (s *session) advance(ctx context.Context) error {
	if t := s.trackToLoad(); t != nil {
		return s.loadSegment(ctx, t)
	}
	next := s.nextToSend()
	if delay := s.sendDelay(next); delay > 0 {
		return sleep(ctx, min(delay, checkInterval))
	}
	if s.pacer.congested(time.Now()) {
		return sleep(ctx, congestionPause)
	}
	return s.sendUnit(ctx, next)
}

// sendDelay returns how long a track's next unit must wait, for its schedule and for the pacer.
func (s *session) sendDelay(t *track) time.Duration {
	due := s.zero.Add(seconds(t.units[0].sendAt) - s.pacer.lead())
	return max(time.Until(due), s.pacer.delay(time.Now()))
}

// awaitPlayout waits until the viewer has played what was sent. A BYE ends some players at once,
// with whatever they hold unplayed.
func (s *session) awaitPlayout(ctx context.Context) error {
	end := s.zero.Add(seconds(s.end))
	for left := time.Until(end); left > 0; left = time.Until(end) {
		if err := s.checkLink(); err != nil {
			return err
		}
		if err := sleep(ctx, min(left, checkInterval)); err != nil {
			return err
		}
	}
	return nil
}

// checkLink records the play so far, and fails if the link has ended.
func (s *session) checkLink() error {
	s.recordPlay()
	if err := s.refreshLink(); err != nil {
		return err
	}
	if s.link.Ended != "" {
		return errLinkEnded
	}
	s.server.library.Prioritize(s.set, s.position())
	return nil
}

func (s *session) recordPlay() {
	position := min(s.position(), s.duration)
	if position <= s.recorded || s.link.Ended != "" {
		return
	}
	served := storage.Range{s.recorded / s.duration, position / s.duration}
	s.server.store.Record(s.link, storage.Access{Served: []storage.Range{served}})
	s.server.store.Playing(s.link, rendition.PlayerSilence)
	s.recorded = position
}

func (s *session) refreshLink() error {
	link, err := s.server.store.Refresh(s.link)
	if err != nil && time.Since(s.refreshed) < outageGrace {
		return nil
	}
	if err != nil {
		return fmt.Errorf("reading the link again: %w", err)
	}
	s.link = link
	s.refreshed = time.Now()
	return nil
}

// loadSegment reads a track's next segment, in the rendition that the plan has for it.
func (s *session) loadSegment(ctx context.Context, t *track) error {
	library := s.server.library
	set, err := library.Await(ctx, s.link, rendition.Waiting, func(set *rendition.Set) bool {
		return set.Segment(t.Renditions[0].Name, t.nextSegment).Size > 0
	})
	if err != nil {
		return s.loadError(err)
	}
	if set.Version != s.set.Version {
		// A quote has gone, and RTSP cannot say that the times have changed.
		return errLinkEnded
	}
	s.set = set
	if t == s.tracks[0] {
		s.pacer.grow()
	}

	step := s.chooseStep(t, min(time.Since(s.zero).Seconds(), t.sentUntil))
	initSection, err := library.Read(s.link, step.Rendition.Init(step.Segment))
	if err != nil {
		return s.loadError(err)
	}
	segment, err := library.Read(s.link, step.Place())
	if err != nil {
		return s.loadError(err)
	}

	err = t.load(initSection, segment)
	s.reschedule(time.Now())
	return err
}

// loadError looks at the link again, because the usual cause of a failed read is that it has ended.
func (s *session) loadError(cause error) error {
	if err := s.checkLink(); err != nil {
		return err
	}
	return fmt.Errorf("loading a segment: %w", cause)
}

// sendUnit sends all packets of a track's next unit, even if ctx ends. Half a frame would spoil
// the picture after a pause.
func (s *session) sendUnit(ctx context.Context, t *track) error {
	shownAt := s.rtpZero.Add(seconds(t.units[0].start))
	packets, err := t.takePackets(s.rtpZero)
	if err != nil {
		return err
	}
	for _, packet := range packets {
		if delay := s.pacer.delay(time.Now()); delay > 0 {
			_ = sleep(ctx, delay)
		}
		if err := s.viewer.WritePacketRTPWithNTP(t.media, packet, shownAt); err != nil {
			// The queue is full or the session is over. To the viewer, it is a loss like any other.
			continue
		}
		t.ssrc = packet.SSRC
		s.pacer.sent(time.Now(), packet.MarshalSize(), packet.SequenceNumber, t == s.tracks[0])
	}
	return nil
}

// sleep waits for d, or until ctx ends, and returns ctx's error.
func sleep(ctx context.Context, d time.Duration) error {
	select {
	case <-ctx.Done():
	case <-time.After(d):
	}
	return ctx.Err()
}
