package esmtp

import (
	"slices"
	"strings"
)

// greetingSaysCMAware reports whether the lines of a 220 greeting have CMAWARE as a word of its own. That is how a
// server says it that cannot add an EHLO keyword.
func greetingSaysCMAware(lines []string) bool {
	isCMAware := func(word string) bool { return strings.EqualFold(word, cmAware) }
	host := ""
	for i, line := range lines {
		words := strings.FieldsFunc(line, func(r rune) bool { return strings.ContainsRune(" \t(),;", r) })
		if len(words) == 0 {
			continue
		}
		// A greeting starts with the server's name (RFC 5321 §4.2), and postscreen's has it on each line.
		standsAlone := len(words) == 1 && len(lines) > 1
		if i == 0 && !standsAlone {
			host = words[0]
		}
		if strings.EqualFold(words[0], host) {
			words = words[1:]
		}
		if slices.ContainsFunc(words, isCMAware) {
			return true
		}
	}
	return false
}
