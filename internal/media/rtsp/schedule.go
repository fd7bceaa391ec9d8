package rtsp

import (
	"slices"
	"time"

	"cmmail/internal/media/rendition"
	"cmmail/scheduler"
)

// These are in seconds.
const (
	// maxSegmentLength is the longest that a segment lasts.
	maxSegmentLength = 2
	// maxLag is how late a stream may run before frames are dropped.
	maxLag = 4
	// loadAhead is how long before it is due a segment is loaded. The schedule must see its key
	// frame in time to send what precedes it early.
	loadAhead = 1
)

// position returns the time in the media up to which every track has been sent.
func (s *session) position() float64 {
	return s.furthestBehind().sentUntil
}

func (s *session) furthestBehind() *track {
	return s.minTrack(func(t *track) float64 {
		return t.sentUntil
	})
}

// nextToSend returns the track whose next unit comes first in the schedule.
func (s *session) nextToSend() *track {
	return s.minTrack((*track).nextSendAt)
}

// minTrack returns the track with the least key. It passes over finished tracks, unless all are.
func (s *session) minTrack(key func(*track) float64) *track {
	least := s.tracks[0]
	for _, t := range s.tracks[1:] {
		if t.finished() {
			continue
		}
		if least.finished() || key(t) < key(least) {
			least = t
		}
	}
	return least
}

// trackToLoad returns a track that needs its next segment, or nil.
func (s *session) trackToLoad() *track {
	behind := s.furthestBehind()
	for _, t := range s.tracks {
		if t.nextSegment >= t.Count() {
			continue
		}
		dueSoon := t.Start(t.nextSegment) < behind.sentUntil+loadAhead
		holdsUpOthers := t == behind && len(t.units) == 0
		if dueSoon || holdsUpOthers {
			return t
		}
	}
	return nil
}

// reschedule gives each loaded unit its time to be sent, by FullSched at the pacer's rate. If that
// would leave the viewer too far behind, BestSched first drops the picture's last frames. The next
// segment's key frame then starts the picture again.
func (s *session) reschedule(now time.Time) {
	playhead := now.Sub(s.zero).Seconds()
	rate := s.pacer.currentRate()
	// The scheduler favours the first object, which is to be the sound.
	tracks := slices.Clone(s.tracks)
	slices.Reverse(tracks)

	// Deadlines cannot be negative, so they count from the earliest that is left.
	origin := min(playhead, s.position())
	objects := make([][]scheduler.Unit, len(tracks))
	for i, t := range tracks {
		for _, u := range t.units {
			objects[i] = append(objects[i], scheduler.Unit{Deadline: max(0, u.start-origin), Bytes: u.wireBytes})
		}
	}

	lagLeft := max(0, maxLag-(playhead-origin))
	dropLateUnits(tracks, objects, rate, lagLeft)

	// If FullSched fails, each unit goes at once.
	schedule, _ := scheduler.FullSched(objects, rate)
	for _, send := range schedule.Sends {
		tracks[send.Object].units[send.Unit].sendAt = origin + send.Start
	}
}

// dropLateUnits shortens tracks and objects alike, so that the rest is at most lag seconds late.
// If the scheduler fails, nothing is dropped.
func dropLateUnits(tracks []*track, objects [][]scheduler.Unit, rate, lag float64) {
	counts, err := scheduler.BestSched(objects, rate, lag*rate/8)
	if err != nil {
		return
	}
	for i, t := range tracks {
		t.keepUnits(counts[i])
		objects[i] = objects[i][:counts[i]]
	}
}

// chooseStep plans from a position on, and returns the plan's first step for a track.
func (s *session) chooseStep(t *track, position float64) rendition.Step {
	rate := s.pacer.mediaRate()
	viewer := rendition.Viewer{
		Bandwidth: rate,
		Position:  position,
		// A segment is played as it arrives, so it is due at its end and not at its start.
		Startup: maxSegmentLength,
		Buffer:  int64(rate / 8 * (s.pacer.lead().Seconds() + maxSegmentLength)),
		Next:    map[rendition.Kind]int{},
	}
	for _, each := range s.tracks {
		viewer.Next[each.Kind] = each.nextSegment
		for _, u := range each.units {
			viewer.Pending += u.wireBytes
		}
	}

	for _, step := range s.set.Plan(viewer).Steps {
		if step.Track.Kind == t.Kind {
			return step
		}
	}
	lowest := s.set.Track(t.Kind).Renditions[0]
	return rendition.Step{Track: t.Track, Segment: t.nextSegment, Rendition: lowest}
}
