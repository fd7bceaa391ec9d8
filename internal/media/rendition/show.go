package rendition

import (
	"slices"

	"cmmail/internal/media/bundle"
	"cmmail/internal/media/smil"
)

// A Show is what a presentation has besides the tracks of its first lane.
type Show struct {
	*bundle.Index
	// Lanes has a set for each lane of recordings. Only the first has the Show.
	Lanes []*Set
}

// Member returns the set of one of a presentation's recordings, by its index among the pieces.
// It is for whoever loads or makes the set.
func (s *Set) Member(piece int) *Set {
	for len(s.members) <= piece {
		s.members = append(s.members, &Set{Number: len(s.members) + 1})
	}
	return s.members[piece]
}

// present lays a presentation's recordings out on its timeline, with silence between them.
// Unless more is being made, that also stands in for a recording that could not be converted.
func present(index *bundle.Index, stored *Set, making bool) *Set {
	lanes := 1
	for _, item := range index.Items {
		if lanes = max(lanes, item.Lane+1); item.Kind.IsRecording() && making && !stored.Member(item.Source).Examined() {
			return stored
		}
	}
	show := &Show{Index: index}
	for lane := range lanes {
		s := &Set{Poster: stored.Poster}
		for _, item := range index.Items {
			if !item.Kind.IsRecording() || item.Lane != lane {
				continue
			}
			if source := stored.Member(item.Source); making || source.Reaches(source.Duration) {
				s.layUntil(item.Start, Passage{})
				p := Passage{set: source, unseen: item.Kind == smil.Audio}
				p.Begin = item.From
				s.layUntil(item.End, p)
			}
		}
		s.layUntil(index.Duration, Passage{})
		s.spliceTracks(true)
		s.Passages, s.Version = nil, "" // to everyone else it is one recording
		show.Lanes = append(show.Lanes, s)
	}
	show.Lanes[0].Show = show
	return show.Lanes[0]
}

// layUntil goes by the timeline and not by lengths, so that rounding does not add up.
func (s *Set) layUntil(end float64, p Passage) {
	if length := onGrid(end) - s.Duration; length > sliver {
		p.Begin = onGrid(p.Begin)
		p.Clip.End = p.Begin + length
		s.lay(p)
	}
}

// slides returns the showings of a set's pictures.
func (s *Set) slides() []smil.Item {
	if s.Show == nil {
		return nil
	}
	return slices.DeleteFunc(slices.Clone(s.Show.Items), func(item smil.Item) bool { return item.Kind != smil.Picture })
}
