package glob

import (
	"math/rand/v2"
	"regexp"
	"slices"
	"strings"
	"testing"
)

func TestSetAndMatchAgreeWithRegularExpressions(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	word := func(letters string) string {
		text := make([]byte, random.IntN(6))
		for i := range text {
			text[i] = letters[random.IntN(len(letters))]
		}
		return string(text)
	}

	var set Set
	var patterns []string
	var expressions []*regexp.Regexp
	for id := range 200 {
		pattern := word(`ab?[\**`)
		set.Add(pattern, id)
		patterns = append(patterns, pattern)
		expression := strings.ReplaceAll(regexp.QuoteMeta(pattern), `\*`, ".*")
		expressions = append(expressions, regexp.MustCompile("^"+expression+"$"))
	}
	for range 300 {
		text := word(`aab?[\`)
		var got []int
		set.Find(text, func(id int) { got = append(got, id) })
		for id, pattern := range patterns {
			want := expressions[id].MatchString(text)
			if slices.Contains(got, id) != want || Match(pattern, text) != want {
				t.Fatalf("%q against %q: want %t", text, pattern, want)
			}
		}
	}
}
