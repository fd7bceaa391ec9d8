package rendition

import "cmmail/storage"

// A Set is what has been made of one media so far. Once a [Library] has returned it, it never changes.
type Set struct {
	// Layout has no tracks until the file has been examined.
	Layout
	Poster, Levels Place
	// Pauses are the moments at which a player may wait unnoticed, in order. They lie in silences,
	// and between clips.
	Pauses []float64
	// Fault says why not all of the set is going to be made.
	Fault string

	// Passages are set if the set is spliced. Version then changes whenever their times do.
	Passages []Passage
	Version  string

	// Show is set for a presentation, once all its recordings have been examined.
	Show *Show
	// Number is 0, except for a recording within a presentation. See [Set.Member].
	Number int

	members []*Set
	// unfinished has a link to each of the set's media that is still being converted.
	unfinished []*storage.Link
}

// Examined reports whether the layout is known. A poster is made along with it.
func (s *Set) Examined() bool {
	return len(s.Tracks) > 0
}

// Making reports whether more of the set is going to be made.
func (s *Set) Making() bool {
	return len(s.unfinished) > 0
}

// Reaches reports whether the lowest renditions have been made up to a moment.
func (s *Set) Reaches(seconds float64) bool {
	for _, t := range s.Tracks {
		if len(t.Renditions[0].Segments) <= t.At(seconds) {
			return false
		}
	}
	return s.Examined()
}

// Playable reports whether a player can start.
func (s *Set) Playable() bool {
	return s.Reaches(0)
}

// PlaysToEnd reports whether the lowest renditions are complete.
func (s *Set) PlaysToEnd() bool {
	return s.Reaches(s.Duration)
}

// Streams reports whether the set can be played to its end, now or once more has been made.
func (s *Set) Streams() bool {
	return s.Making() || s.PlaysToEnd()
}

// Init returns the place of the initialisation section for one of a rendition's segments.
func (s *Set) Init(rendition string, segment int) Place {
	_, r := s.Find(rendition)
	if r == nil {
		return Place{}
	}
	return r.Init(segment)
}

// Segment returns the place of one of a rendition's segments.
func (s *Set) Segment(rendition string, segment int) Place {
	_, r := s.Find(rendition)
	if r == nil || segment >= len(r.Segments) {
		return Place{}
	}
	return r.Segments[segment]
}
