package streaming

import (
	"cmp"
	"context"
	"errors"
	"math"
	"slices"
	"time"

	"github.com/pion/rtcp"

	"cmmail/internal/media/rendition"
	"cmmail/scheduler"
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
	s.reschedule()
	for s.reached() < s.end && !s.earliest().finished() {
		var err error
		switch hungry, next := s.hungry(), s.next(); {
		case time.Since(checked) > 500*time.Millisecond:
			checked, err = time.Now(), s.check()
		case hungry != nil:
			err = s.load(ctx, hungry)
		case s.wait(next) > 0:
			err = sleep(ctx, min(s.wait(next), 500*time.Millisecond))
		case s.pace.congested(time.Now()):
			err = sleep(ctx, 10*time.Millisecond)
		default:
			err = s.sendUnit(ctx, next)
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

// earliest returns the track that is furthest behind.
func (s *rtspSession) earliest() *rtpTrack {
	return s.least(func(t *rtpTrack) float64 { return t.at })
}

// next returns the track whose unit the schedule has first.
func (s *rtspSession) next() *rtpTrack {
	return s.least(func(t *rtpTrack) float64 {
		if len(t.units) == 0 {
			return math.Inf(1)
		}
		return t.units[0].send
	})
}

// least passes over the tracks that are finished, unless all are.
func (s *rtspSession) least(by func(*rtpTrack) float64) *rtpTrack {
	least := s.tracks[0]
	for _, t := range s.tracks[1:] {
		if !t.finished() && (least.finished() || by(t) < by(least)) {
			least = t
		}
	}
	return least
}

// hungry returns a track that needs its next segment, if any does. The schedule must see a
// key frame a second before it is due, to send what precedes it early enough.
func (s *rtspSession) hungry() *rtpTrack {
	for _, t := range s.tracks {
		if t.unloaded < t.Count() && (t.Start(t.unloaded) < s.reached()+1 || len(t.units) == 0 && t == s.earliest()) {
			return t
		}
	}
	return nil
}

func (s *rtspSession) wait(t *rtpTrack) time.Duration {
	return max(time.Until(s.zero.Add(seconds(t.units[0].send)-s.pace.lead())), s.pace.wait(time.Now()))
}

// maxLag is how late a stream may run before frames are dropped, in seconds.
const maxLag = 4

// reschedule times the loaded units by FullSched, under the present pace. If that would
// leave the viewer too far behind, BestSched drops the picture's last frames, and the next
// segment's key frame starts it again.
func (s *rtspSession) reschedule() {
	now, rate := time.Since(s.zero).Seconds(), s.pace.current()
	tracks := slices.Clone(s.tracks)
	slices.Reverse(tracks) // the sound first
	objects := make([][]scheduler.Unit, len(tracks))
	// Deadlines cannot be negative, so they count from the earliest that is left.
	origin := min(now, s.reached())
	for i, t := range tracks {
		for _, u := range t.units {
			objects[i] = append(objects[i], scheduler.Unit{Deadline: max(0, u.start-origin), Bytes: u.bytes})
		}
	}
	if kept, err := scheduler.BestSched(objects, rate, max(0, maxLag-(now-origin))*rate/8); err == nil {
		for i, t := range tracks {
			if t.units, objects[i] = t.units[:kept[i]], objects[i][:kept[i]]; len(t.units) == 0 && t.unloaded > t.At(t.at) {
				t.at = t.Start(t.unloaded)
			}
		}
	}
	schedule, _ := scheduler.FullSched(objects, rate) // if that fails, each unit goes at once
	for _, send := range schedule.Sends {
		tracks[send.Object].units[send.Unit].send = origin + send.Start
	}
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
		s.link, s.refreshed = link, time.Now()
	} else if time.Since(s.refreshed) < 4*time.Second {
		return nil // a database that restarts need not end the play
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
		for _, u := range each.units {
			v.Pending += u.bytes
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
	defer s.reschedule()
	return t.load(header, segment)
}

// sendUnit sends all of a unit's packets, even if ctx ends: half a frame would spoil
// the picture after a pause.
func (s *rtspSession) sendUnit(ctx context.Context, t *rtpTrack) error {
	shown := s.stamp.Add(seconds(t.units[0].start))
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
