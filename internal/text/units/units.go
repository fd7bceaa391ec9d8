// Package units parses and formats sizes, durations and dates in the forms that people write.
// Use it for settings, header fields and command arguments, and for numbers in text that people read.
package units

import (
	"regexp"
	"strconv"
	"strings"
)

// A quantity is a number with a unit.
type quantity struct {
	number float64
	unit   string // in lower case; may be empty
}

var quantityPattern = regexp.MustCompile(`^\s*(\d+(?:\.\d+)?)\s*([a-zA-Z]*)\s*`)

// cutQuantity parses the quantity at the start of s, and returns what follows it.
func cutQuantity(s string) (q quantity, rest string, ok bool) {
	match := quantityPattern.FindStringSubmatch(s)
	if match == nil {
		return quantity{}, s, false
	}
	number, err := strconv.ParseFloat(match[1], 64)
	if err != nil {
		return quantity{}, s, false
	}
	return quantity{number: number, unit: strings.ToLower(match[2])}, s[len(match[0]):], true
}
