package streaming

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/pion/rtcp"

	"cmmail/internal/rendition"
	"cmmail/storage"
)

var errLinkEnded = errors.New("the link has ended")

// segmentLength is the most that a segment lasts, in seconds.
const segmentLength = 2

// run sends until the play's end, or until ctx ends.
func (s *rtspSession) run(ctx context.Context) {
	err := s.sendAll(ctx)
	s.record()
	if ctx.Err() != nil {
		return
	}
	if err == nil && s.end < s.pace.duration {
		return // a Range with an end pauses there
	}
	s.pace.drain(time.Second)
	for _, t := range s.tracks {
		// Players learn of the end from a BYE, which must follow a report (RFC 3550 §6.1).
		_ = s.session.WritePacketRTCP(t.media, &rtcp.CompoundPacket{
			&rtcp.ReceiverReport{SSRC: t.source}, rtcp.NewCNAMESourceDescription(t.source, "cmmail"), &rtcp.Goodbye{Sources: []uint32{t.source}},
		})
	}
	if err != nil {
		if !errors.Is(err, errLinkEnded) {
			s.log.Error("an RTSP stream broke off", "media", s.link.Sending.MediaID, "error", err)
		}
		_ = sleep(ctx, 100*time.Millisecond) // for the BYE to leave
		s.session.Close()
	}
}

func (s *rtspSession) sendAll(ctx context.Context) error {
	// Over UDP, packets could overtake the response that says what they are.
	if err := sleep(ctx, 30*time.Millisecond); err != nil {
		return err
	}
	checked := time.Now()
	for s.reached() < s.end && !s.earliest().finished() {
		t := s.earliest()
		wait := max(time.Until(s.zero.Add(seconds(t.at)-s.pace.lead())), s.pace.wait(time.Now()))
		var err error
		switch {
		case time.Since(checked) > 500*time.Millisecond:
			checked, err = time.Now(), s.check()
		case wait > 0:
			err = sleep(ctx, min(wait, 500*time.Millisecond))
		case s.pace.congested(time.Now()):
			err = sleep(ctx, 10*time.Millisecond)
		case len(t.samples) == 0:
			err = s.load(ctx, t)
		default:
			err = s.sendSample(ctx, t)
		}
		if err = cmp.Or(err, ctx.Err()); err != nil {
			return err
		}
	}
	// A BYE ends some players at once, with whatever they hold unplayed.
	for left := time.Until(s.zero.Add(seconds(s.end))); left > 0; left = time.Until(s.zero.Add(seconds(s.end))) {
		if err := cmp.Or(s.check(), sleep(ctx, min(left, 500*time.Millisecond))); err != nil {
			return err
		}
	}
	return nil
}

// earliest returns the track whose next sample is due first.
func (s *rtspSession) earliest() *rtpTrack {
	return slices.MinFunc(s.tracks, func(a, b *rtpTrack) int {
		switch {
		case a.finished() == b.finished():
			return cmp.Compare(a.at, b.at)
		case a.finished():
			return 1
		}
		return -1
	})
}

// check records the play so far, and fails if the link has ended.
func (s *rtspSession) check() error {
	s.record()
	if err := s.refresh(); err != nil {
		return err
	} else if s.link.Ended != "" {
		return errLinkEnded
	}
	s.library.Hurry(s.set, s.reached())
	return nil
}

func (s *rtspSession) record() {
	if reached := min(s.reached(), s.pace.duration); reached > s.recorded && s.link.Ended == "" {
		s.store.Record(s.link, storage.Access{Served: []storage.Range{{s.recorded / s.pace.duration, reached / s.pace.duration}}})
		s.store.Playing(s.link, playerSilence)
		s.recorded = reached
	}
}

func (s *rtspSession) refresh() error {
	link, err := s.store.Refresh(s.link)
	if err == nil {
		s.link = link
	}
	return err
}

// choose has the scheduler plan from here on, and returns its step for a track.
func (s *rtspSession) choose(t *rtpTrack, position float64) rendition.Step {
	rate := s.pace.planned()
	// A segment is played as it arrives, so it is due at its end and not at its start.
	v := rendition.Viewer{
		Bandwidth: rate, Position: position, Startup: segmentLength, Next: map[rendition.Kind]int{},
		Buffer: int64(rate / 8 * (s.pace.lead().Seconds() + segmentLength)),
	}
	for _, each := range s.tracks {
		v.Next[each.Kind] = each.unloaded
		for _, sample := range each.samples {
			v.Pending += int64(len(sample.Payload))
		}
	}
	steps := s.set.Plan(v).Steps
	if i := slices.IndexFunc(steps, func(step rendition.Step) bool { return step.Track.Kind == t.Kind }); i >= 0 {
		return steps[i]
	}
	return rendition.Step{Track: t.Track, Segment: t.unloaded, Rendition: s.set.Track(t.Kind).Renditions[0]}
}

// load reads a track's next segment, in the rendition that the plan has for it.
func (s *rtspSession) load(ctx context.Context, t *rtpTrack) error {
	set, err := s.library.Await(ctx, s.link, rendition.Waiting, func(set *rendition.Set) bool {
		return set.Segment(t.Renditions[0].Name, t.unloaded).Size > 0
	})
	if err != nil {
		return cmp.Or(s.check(), err)
	}
	if set.Version != s.set.Version {
		return errLinkEnded // a quote has gone, and RTSP cannot say that the times have changed
	}
	s.set = set
	if t == s.tracks[0] {
		s.pace.grow()
	}
	step := s.choose(t, min(time.Since(s.zero).Seconds(), t.at))
	header, headerErr := s.library.Read(s.link, step.Rendition.Init(step.Segment))
	segment, err := s.library.Read(s.link, step.Place())
	if err := cmp.Or(headerErr, err); err != nil {
		return cmp.Or(s.check(), err)
	}
	return t.load(header, segment)
}

// sendSample sends all of a sample's packets, even if ctx ends: half a frame would spoil
// the picture after a pause.
func (s *rtspSession) sendSample(ctx context.Context, t *rtpTrack) error {
	shown := s.stamp.Add(seconds(t.at))
	packets, err := t.packets(s.stamp)
	for _, packet := range packets {
		if wait := s.pace.wait(time.Now()); wait > 0 {
			_ = sleep(ctx, wait)
		}
		// This fails only if the queue is full or the session is over. Either is a loss
		// like any other to the viewer.
		if s.session.WritePacketRTPWithNTP(t.media, packet, shown) == nil {
			t.source = packet.SSRC
			s.pace.sent(time.Now(), packet.MarshalSize(), packet.SequenceNumber, t == s.tracks[0])
		}
	}
	return err
}

func sleep(ctx context.Context, d time.Duration) error {
	select {
	case <-ctx.Done():
	case <-time.After(d):
	}
	return ctx.Err()
}
