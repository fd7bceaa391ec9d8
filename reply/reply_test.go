package reply

import (
	"fmt"
	"math"
	"strings"
	"testing"

	"cmmail/storage"
)

func describe(clips []storage.Clip) string {
	var words []string
	for _, c := range clips {
		name := "own"
		if c.Link != nil {
			name = c.Link.Recipient
		}
		words = append(words, fmt.Sprintf("%s %v-%v", name, c.Begin, c.End))
	}
	return strings.Join(words, ", ")
}

func TestFigure314AndAQuoteOfIt(t *testing.T) {
	alice, bob := &storage.Link{Recipient: "alice"}, &storage.Link{Recipient: "bob"}
	quote, err := Quote(alice, []Placed{{End: 60}}, 25, 42)
	clips, _ := Sequence([]Insert{{10, quote}})
	if got := describe(clips); err != nil || got != "own 0-10, alice 25-42, own 10-0" {
		t.Fatal(got, err)
	}
	plays := []Placed{{clips[0], 0, 10}, {clips[1], 10, 27}, {storage.Clip{Gone: true}, 27, 30}, {clips[2], 30, 40}}
	if quote, _ := Quote(bob, plays, 8, 99); describe(quote) != "bob 8-10, alice 25-42, bob 10-20" {
		t.Error(describe(quote))
	}
	for _, passage := range [][2]float64{{5, 5}, {-1, 3}, {28, 29}, {50, 60}, {math.NaN(), 1}} {
		if _, err := Quote(bob, plays, passage[0], passage[1]); err == nil {
			t.Errorf("%v can be quoted", passage)
		}
	}
}

func TestSMILKeepsTextAsText(t *testing.T) {
	got := string(SMIL(`<"x">`, []Reference{{Video: true, URL: "https://a/?b&c", End: 10}, {URL: "u", Author: "A & B", Begin: 25.0004}}))
	for _, want := range []string{`title="&lt;&#34;x&#34;&gt;"`, `<video src="https://a/?b&amp;c" clipEnd="10s" clip-end="10s">`, `<audio src="u" author="A &amp; B" clipBegin="25s"`} {
		if !strings.Contains(got, want) {
			t.Errorf("%s is not in:\n%s", want, got)
		}
	}
}
