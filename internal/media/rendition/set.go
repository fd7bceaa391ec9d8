package rendition

import (
	"encoding/json"
	"fmt"

	"cmmail/storage"
)

// A Set is what has been made of one media so far. It never changes.
type Set struct {
	// Layout has no tracks until the file has been examined.
	Layout
	Poster, Levels Place
	// Pauses are where a player may wait unnoticed, in order: in silences, and between clips.
	Pauses []float64
	// Making says that more is going to be made, and Fault why not all of it will be.
	Making bool
	Fault  string
	// Passages are set if it is spliced. Version then changes if their times do.
	Passages []Passage
	Version  string

	// Show is set for a presentation, once all its recordings have been examined.
	Show *Show
	// Number is 0, except for a recording within a presentation: see [Set.Member].
	Number int

	members    []*Set
	unfinished []*storage.Link // to the media that Making speaks of
}

// Load reads what the catalog says of a media's parts.
func Load(store *storage.Store, media string) (*Set, error) {
	parts, err := store.Parts(media)
	if err != nil {
		return nil, err
	}
	set := &Set{}
	for _, part := range parts {
		if err := set.add(part); err != nil {
			return nil, fmt.Errorf("part %s: %w", part.ID, err)
		}
	}
	return set, nil
}

func (s *Set) add(part storage.Part) error {
	var contents Contents
	if err := json.Unmarshal(part.Contents, &contents); err != nil {
		return err
	}
	if contents.Member > 0 {
		s = s.Member(contents.Member - 1)
	}
	if contents.Layout != nil {
		s.Layout = *contents.Layout
	}
	s.Pauses = append(s.Pauses, contents.Pauses...)
	place := Place{part: part.ID}
	for _, piece := range contents.Pieces {
		place.offset, place.Size = place.offset+place.Size, piece.Size
		switch _, r := s.Find(piece.Of); {
		case piece.Of == Poster:
			s.Poster = place
		case piece.Of == Levels:
			s.Levels = place
		case r == nil:
			return fmt.Errorf("there is no rendition %q", piece.Of)
		case piece.Codec != "":
			r.Codec, r.init = piece.Codec, place
		default:
			r.Segments = append(r.Segments, place)
		}
	}
	return nil
}

// Find returns the rendition of that name and its track, or nil twice.
func (l *Layout) Find(name string) (*Track, *Rendition) {
	for _, t := range l.Tracks {
		for _, r := range t.Renditions {
			if r.Name == name {
				return t, r
			}
		}
	}
	return nil, nil
}

// Examined reports whether the layout is known. A poster is made along with it.
func (s *Set) Examined() bool { return len(s.Tracks) > 0 }

// Init returns the place of the initialisation section for one of a rendition's segments.
func (s *Set) Init(rendition string, n int) Place {
	if _, r := s.Find(rendition); r != nil {
		return r.Init(n)
	}
	return Place{}
}

// Segment returns the place of one of a rendition's segments.
func (s *Set) Segment(rendition string, n int) Place {
	if _, r := s.Find(rendition); r != nil && n < len(r.Segments) {
		return r.Segments[n]
	}
	return Place{}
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

// Streams reports whether it can be played to its end, now or once more has been made.
func (s *Set) Streams() bool { return s.Making || s.Reaches(s.Duration) }

// Whole returns the renditions that have all their segments.
func (t *Track) Whole() (whole []*Rendition) {
	for _, r := range t.Renditions {
		if len(r.Segments) == t.Count() {
			whole = append(whole, r)
		}
	}
	return whole
}
