// Package shell writes paths into command lines that people copy to a POSIX shell.
package shell

import (
	"regexp"
	"strings"
)

var plainWord = regexp.MustCompile(`^[\pL\pN/._+@-]+$`)

// IsPlain reports whether word has only letters, digits and the usual punctuation of paths.
// Such a word needs no quotes.
func IsPlain(word string) bool {
	return plainWord.MatchString(word)
}

// Quote returns text that a shell reads as word. It adds quotes only if they are needed.
func Quote(word string) string {
	if IsPlain(word) {
		return word
	}
	return "'" + strings.ReplaceAll(word, "'", `'\''`) + "'"
}
