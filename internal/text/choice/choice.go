// Package choice reads a word that must be one of a few, as people write it.
package choice

import "strings"

// Find returns the choice that written names, whatever its letter case and the white space around it.
// If it names none, Find returns it as it is, for the caller's error.
func Find[Word ~string](written Word, choices ...Word) (word Word, found bool) {
	trimmed := strings.TrimSpace(string(written))
	for _, choice := range choices {
		if strings.EqualFold(trimmed, string(choice)) {
			return choice, true
		}
	}
	return written, false
}
