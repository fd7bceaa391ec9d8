package rendition

import (
	"fmt"
	"math"

	"cmmail/storage"
)

// LevelRate is the number of levels in a second.
const LevelRate = 50

// HasLevels reports whether [Library.Levels] has all that it is going to have.
func (s *Set) HasLevels() bool {
	if s.Passages == nil {
		getsNone := s.Track(Audio) == nil || s.Show != nil
		return s.Examined() && (s.Levels.Size > 0 || getsNone)
	}
	for _, p := range s.Passages {
		if p.set != nil && p.set.Making() && !p.set.HasLevels() {
			return false
		}
	}
	return true
}

// Levels returns the [Levels] of what a link plays. They are zero where they are not known.
func (l *Library) Levels(link *storage.Link, set *Set) ([]byte, error) {
	passages := set.Passages
	if passages == nil {
		passages = []Passage{{End: set.Duration, set: set, link: link}}
	}

	levels := make([]byte, int(math.Ceil(set.Duration*LevelRate)))
	for _, p := range passages {
		if p.set == nil || p.set.Levels.Size == 0 {
			continue
		}
		source, err := l.Read(p.link, p.set.Levels)
		if err != nil {
			return nil, fmt.Errorf("reading the sound's levels: %w", err)
		}
		skipped := min(int(p.Begin*LevelRate), len(source))
		from := int(p.Start * LevelRate)
		to := int(math.Ceil(p.End * LevelRate))
		copy(levels[from:to], source[skipped:])
	}
	return levels, nil
}
