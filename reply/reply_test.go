package reply

import (
	"encoding/xml"
	"fmt"
	"math"
	"strings"
	"testing"

	"cmmail/storage"
)

var (
	alice = &storage.Link{Recipient: "alice"}
	bob   = &storage.Link{Recipient: "bob"}
)

// describe lists clips by the recipient of the link that they quote.
func describe(clips []storage.Clip) string {
	var words []string
	for _, clip := range clips {
		name := "own"
		if clip.Link != nil {
			name = clip.Link.Recipient
		}
		words = append(words, fmt.Sprintf("%s %v-%v", name, clip.Begin, clip.End))
	}
	return strings.Join(words, ", ")
}

func TestFigure314(t *testing.T) {
	quote, err := Quote(alice, []Placed{{End: 60}}, 25, 42)
	if err != nil {
		t.Fatal(err)
	}
	clips, err := Sequence([]Insert{{At: 10, Clips: quote}})
	const want = "own 0-10, alice 25-42, own 10-0"
	if got := describe(clips); err != nil || got != want {
		t.Errorf("got %s, %v; want %s", got, err, want)
	}
}

// bobsReply is the reply of figure 3.14, with a second quote whose source is gone.
var bobsReply = []Placed{
	{Clip: storage.Clip{End: 10}, Start: 0, End: 10},
	{Clip: storage.Clip{Link: alice, Begin: 25, End: 42}, Start: 10, End: 27},
	{Clip: storage.Clip{Gone: true}, Start: 27, End: 30},
	{Clip: storage.Clip{Begin: 10}, Start: 30, End: 40},
}

func TestQuoteOfAQuoteRefersToTheOriginal(t *testing.T) {
	clips, err := Quote(bob, bobsReply, 8, 99)
	const want = "bob 8-10, alice 25-42, bob 10-20"
	if got := describe(clips); err != nil || got != want {
		t.Errorf("got %s, %v; want %s", got, err, want)
	}
}

func TestQuoteRejectsEmptyPassages(t *testing.T) {
	passages := map[string][2]float64{
		"no length":        {5, 5},
		"before the start": {-1, 3},
		"gone":             {28, 29},
		"after the end":    {50, 60},
		"not a number":     {math.NaN(), 1},
	}
	for name, passage := range passages {
		if clips, err := Quote(bob, bobsReply, passage[0], passage[1]); err == nil {
			t.Errorf("%s: got %s", name, describe(clips))
		}
	}
}

func TestSequenceOrdersQuotes(t *testing.T) {
	quoteAt := func(at float64, link *storage.Link) Insert {
		return Insert{At: at, Clips: []storage.Clip{{Link: link, End: 1}}}
	}
	clips, err := Sequence([]Insert{quoteAt(5, bob), quoteAt(5, alice), quoteAt(0.05, alice)})
	const want = "alice 0-1, own 0-5, bob 0-1, alice 0-1, own 5-0"
	if got := describe(clips); err != nil || got != want {
		t.Errorf("got %s, %v; want %s", got, err, want)
	}
}

func TestSequenceLimits(t *testing.T) {
	for _, at := range []float64{-1, maxTime + 1, math.NaN()} {
		if _, err := Sequence([]Insert{{At: at}}); err == nil {
			t.Errorf("a quote can be placed at %v s", at)
		}
	}
	// The reply's own recording is one more clip.
	if _, err := Sequence([]Insert{{Clips: make([]storage.Clip, maxClips-1)}}); err != nil {
		t.Errorf("at the limit: %v", err)
	}
	if _, err := Sequence([]Insert{{Clips: make([]storage.Clip, maxClips)}}); err == nil {
		t.Error("a reply can have too many clips")
	}
}

func TestSMILEscapesText(t *testing.T) {
	got := string(SMIL(`<"x">`, []Reference{
		{Video: true, URL: "https://a/?b&c", End: 10},
		{URL: "u", Author: "A & B", Begin: 25.0004},
	}))
	const want = xml.Header + `<smil>
  <body>
    <seq title="&lt;&#34;x&#34;&gt;">
      <video src="https://a/?b&amp;c" clipEnd="10s" clip-end="10s"></video>
      <audio src="u" author="A &amp; B" clipBegin="25s" clip-begin="25s"></audio>
    </seq>
  </body>
</smil>
`
	if got != want {
		t.Errorf("got\n%s\nwant\n%s", got, want)
	}
}
