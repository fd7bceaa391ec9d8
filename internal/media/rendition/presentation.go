package rendition

import (
	"cmmail/internal/media/bundle"
	"cmmail/internal/media/smil"
)

// A Show is what a presentation has besides the tracks of its first lane. A lane is a sequence of
// recordings, and the lanes play at the same time.
type Show struct {
	*bundle.Index
	// Lanes has a set for each lane. Only the first of them has the Show.
	Lanes []*Set
}

// Member returns the set of one of a presentation's recordings, by its index among the pieces.
// It adds the set if need be, so it is only for code that loads or makes the presentation's set.
func (s *Set) Member(piece int) *Set {
	for len(s.members) <= piece {
		s.members = append(s.members, &Set{Number: len(s.members) + 1})
	}
	return s.members[piece]
}

// lane returns the set of a presentation's lane. That is empty if there is no such lane.
func (s *Set) lane(n int) *Set {
	if n <= 0 {
		return s
	}
	if s.Show == nil || n >= len(s.Show.Lanes) {
		return &Set{}
	}
	return s.Show.Lanes[n]
}

// layOutPresentation puts a presentation's recordings on its timeline, and returns the first lane.
// While a recording has yet to be examined, it returns stored as it is.
func layOutPresentation(index *bundle.Index, stored *Set, making bool) *Set {
	lanes := 1
	for _, item := range index.Items {
		if item.Kind.IsRecording() && making && !stored.Member(item.Source).Examined() {
			return stored
		}
		lanes = max(lanes, item.Lane+1)
	}

	show := &Show{Index: index}
	for lane := range lanes {
		show.Lanes = append(show.Lanes, spliceLane(index, stored, lane, making))
	}
	show.Lanes[0].Show = show
	return show.Lanes[0]
}

// spliceLane joins the recordings of one lane, with silence between them. Unless more is being
// made, silence also stands in for a recording that could not be converted.
func spliceLane(index *bundle.Index, stored *Set, lane int, making bool) *Set {
	s := &Set{Poster: stored.Poster}
	for _, item := range index.Items {
		if !item.Kind.IsRecording() || item.Lane != lane {
			continue
		}
		source := stored.Member(item.Source)
		if !making && !source.PlaysToEnd() {
			continue
		}
		recording := Passage{set: source, soundOnly: item.Kind == smil.Audio}
		recording.Begin = item.From
		s.appendUntil(item.Start, Passage{})
		s.appendUntil(item.End, recording)
	}
	s.appendUntil(index.Duration, Passage{})

	// There is always sound, so that a player has something to keep time by.
	s.spliceTrack(Audio)
	if s.anyPassageHas(Video) {
		s.spliceTrack(Video)
	}

	// To all other code, a lane is a single recording.
	s.Passages = nil
	s.Version = ""
	return s
}

// appendUntil adds as much of a passage as fills the timeline up to end. It takes an end and not a
// length, so that rounding errors do not add up.
func (s *Set) appendUntil(end float64, p Passage) {
	length := roundToSoundFrame(end) - s.Duration
	if length <= tolerance {
		return
	}
	p.Begin = roundToSoundFrame(p.Begin)
	p.Clip.End = p.Begin + length
	s.appendPassage(p)
}
