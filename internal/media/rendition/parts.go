package rendition

import (
	"encoding/json"
	"fmt"

	"cmmail/storage"
)

// Contents describes one stored part. The catalog keeps it as JSON.
type Contents struct {
	// Member is the [Set.Number] of the set that the part adds to.
	Member int `json:"member,omitempty"`
	// Layout is set in a set's first part.
	Layout *Layout `json:"layout,omitempty"`
	// Pauses are the moments at which the sound is silent. They are in the part that has the levels.
	Pauses []float64 `json:"pauses,omitempty"`
	// Pieces are in the order of their bytes.
	Pieces []Piece `json:"pieces,omitempty"`
}

// A Piece is a file within a part. A rendition's pieces come in order: first its initialisation
// section, which has the Codec, and then its segments.
type Piece struct {
	// Of is a rendition's name, [Poster] or [Levels].
	Of    string `json:"of"`
	Size  int64  `json:"size"`
	Codec string `json:"codec,omitempty"`
}

// These name the pieces that belong to no rendition.
const (
	Poster = "poster" // a JPEG
	Levels = "levels" // the peak of the sound, from 0 to 255, LevelRate times a second
)

// Load builds a media's set from what the catalog says of its parts.
func Load(store *storage.Store, media string) (*Set, error) {
	parts, err := store.Parts(media)
	if err != nil {
		return nil, err
	}
	set := &Set{}
	for _, part := range parts {
		if err := set.addPart(part); err != nil {
			return nil, fmt.Errorf("part %s: %w", part.ID, err)
		}
	}
	return set, nil
}

func (s *Set) addPart(part storage.Part) error {
	var contents Contents
	if err := json.Unmarshal(part.Contents, &contents); err != nil {
		return err
	}
	target := s
	if contents.Member > 0 {
		target = s.Member(contents.Member - 1)
	}
	if contents.Layout != nil {
		target.Layout = *contents.Layout
	}
	target.Pauses = append(target.Pauses, contents.Pauses...)

	var offset int64
	for _, piece := range contents.Pieces {
		place := Place{Size: piece.Size, part: part.ID, offset: offset}
		if err := target.addPiece(piece, place); err != nil {
			return err
		}
		offset += piece.Size
	}
	return nil
}

func (s *Set) addPiece(piece Piece, place Place) error {
	_, r := s.Find(piece.Of)
	switch {
	case piece.Of == Poster:
		s.Poster = place
	case piece.Of == Levels:
		s.Levels = place
	case r == nil:
		return fmt.Errorf("there is no rendition %q", piece.Of)
	case piece.Codec != "":
		r.Codec = piece.Codec
		r.init = place
	default:
		r.Segments = append(r.Segments, place)
	}
	return nil
}
