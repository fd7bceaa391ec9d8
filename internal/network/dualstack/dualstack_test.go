package dualstack

import (
	"testing"
	"unicode"
)

func TestInterleave(t *testing.T) {
	// A capital letter stands for an IPv6 address.
	for addresses, want := range map[string]string{"": "", "abc": "abc", "ABCDab": "AaBbCD", "aABC": "aABC"} {
		if got := string(Interleave([]rune(addresses), unicode.IsUpper)); got != want {
			t.Errorf("%q: got %q, want %q", addresses, got, want)
		}
	}
}
