// Package glob matches text against patterns in which "*" stands for any text, and no other character is special.
// Use [Match] for one pattern, and a [Set] for many. Letter case counts.
package glob

import (
	"slices"
	"strings"
)

// Match reports whether text fits a pattern.
//
// If text is itself a pattern, a match means that all that fits it also fits the first pattern.
func Match(pattern, text string) bool {
	return matchPieces(strings.Split(pattern, "*"), text)
}

// matchPieces takes the pieces between a pattern's stars. The earliest place of each piece leaves the most room
// for the rest, so it never has to go back.
func matchPieces(pieces []string, text string) bool {
	last := len(pieces) - 1
	if last == 0 {
		return text == pieces[0]
	}
	text, found := strings.CutPrefix(text, pieces[0])
	if !found {
		return false
	}
	text, found = strings.CutSuffix(text, pieces[last])
	if !found {
		return false
	}
	for _, piece := range pieces[1:last] {
		_, text, found = strings.Cut(text, piece)
		if !found {
			return false
		}
	}
	return true
}

// A Set holds patterns, each with an ID. It tries only those that start or end as a text does.
// The zero value is empty. Find may be called from several goroutines.
type Set struct {
	exact    map[string][]int
	byPrefix affixes
	bySuffix affixes
}

// affixes has patterns by the literal text at one of their ends.
type affixes struct {
	patterns map[string][]entry
	lengths  []int // of the keys, each once
}

type entry struct {
	pieces []string
	pairs  uint64 // of its pieces
	id     int
}

// Add adds a pattern.
func (s *Set) Add(pattern string, id int) {
	pieces := strings.Split(pattern, "*")
	if len(pieces) == 1 {
		if s.exact == nil {
			s.exact = map[string][]int{}
		}
		s.exact[pattern] = append(s.exact[pattern], id)
		return
	}

	// The end that fewer patterns share tells them apart better: "sales-" and not "@example.org".
	prefix := pieces[0]
	suffix := pieces[len(pieces)-1]
	added := entry{pieces: pieces, id: id}
	for _, piece := range pieces {
		added.pairs |= pairsIn(piece)
	}
	prefixIsRarer := len(s.byPrefix.patterns[prefix]) < len(s.bySuffix.patterns[suffix])
	if prefix != "" && (suffix == "" || prefixIsRarer) {
		s.byPrefix.add(prefix, added)
		return
	}
	s.bySuffix.add(suffix, added)
}

func (a *affixes) add(affix string, added entry) {
	if a.patterns == nil {
		a.patterns = map[string][]entry{}
	}
	a.patterns[affix] = append(a.patterns[affix], added)
	if !slices.Contains(a.lengths, len(affix)) {
		a.lengths = append(a.lengths, len(affix))
	}
}

// Find calls found with the ID of each pattern that text fits, in no particular order.
func (s *Set) Find(text string, found func(id int)) {
	for _, id := range s.exact[text] {
		found(id)
	}
	pairs := pairsIn(text)
	try := func(entries []entry) {
		for _, e := range entries {
			if e.pairs&^pairs == 0 && matchPieces(e.pieces, text) {
				found(e.id)
			}
		}
	}
	for _, length := range s.byPrefix.lengths {
		if length <= len(text) {
			try(s.byPrefix.patterns[text[:length]])
		}
	}
	for _, length := range s.bySuffix.lengths {
		if length <= len(text) {
			try(s.bySuffix.patterns[text[len(text)-length:]])
		}
	}
}

// pairsIn returns a Bloom filter of the pairs of neighbouring bytes. A text that lacks one of a pattern's bits cannot
// fit it, which rules out most patterns that share their ends, such as those like "*word*".
func pairsIn(text string) uint64 {
	var bits uint64
	for i := 1; i < len(text); i++ {
		bits |= 1 << ((uint(text[i-1])*13 + uint(text[i])) % 64)
	}
	return bits
}
