package rewrite

import (
	_ "embed"
	"fmt"
	"html/template"
	"strings"
	"time"
	"unicode/utf8"

	"cmmail/internal/media/bundle"
	"cmmail/internal/text/units"
)

// wording is a link in the words of a base message.
type wording struct {
	URL, Name, Size string
	Kind, Verb      string
	Until           string // a sentence without its full stop

	Duration      string
	Poster        template.URL
	Width, Height int
}

func word(links []Link) []wording {
	links = listed(links)
	words := make([]wording, len(links))
	for i, link := range links {
		w := wording{URL: link.URL, Name: link.Name, Size: units.Size(link.Size), Kind: "Video", Verb: "Watch"}
		if strings.HasPrefix(link.Type, "audio/") {
			w.Kind, w.Verb = "Audio", "Listen"
		} else if link.Type == bundle.Type {
			w.Kind = "Presentation"
		}
		if link.Duration > 0 {
			w.Duration = units.Clock(max(link.Duration, time.Second))
		}
		if link.Poster != nil {
			w.Poster = template.URL("cid:" + link.posterID()) // RFC 2392
			w.Width, w.Height = link.posterSize()
		}
		switch {
		case link.InSent:
			w.Until = "Kept as long as this mail is. Deleting it withdraws the recipients' links"
		case link.Expires.IsZero():
			w.Until = "Does not expire"
		case link.Unpromised:
			w.Until = "Available for as long as there is room for it"
		default:
			w.Until = "Available until " + units.Date(link.Expires)
		}
		if link.ForRecipient {
			w.Until += ". Only you can open it, with a code that is mailed to you"
		}
		words[i] = w
	}
	return words
}

// plainBlock gives each URL a line to itself, and starts and ends no line with
// anything that format=flowed (RFC 3676) would act on.
func plainBlock(links []Link) string {
	var entries []string
	for _, w := range word(links) {
		entries = append(entries, fmt.Sprintf("%s: %s (%s)\n%s. %s or download:\n%s\n", w.Kind, w.Name, w.Size, w.Until, w.Verb, w.URL))
	}
	return strings.Join(entries, "\n")
}

// Mail clients know tables and inline styles only. Each URL opens a line, so that
// quoted-printable does not break it.
//
//go:embed block.html
var blockHTML string

var blockTemplate = template.Must(template.New("block").Parse(blockHTML))

func htmlBlock(links []Link) (string, error) {
	var b strings.Builder
	err := blockTemplate.Execute(&b, word(links))
	return numericEntities(b.String()), err
}

// numericEntities makes HTML fit any charset that includes ASCII.
func numericEntities(s string) string {
	var b strings.Builder
	for _, r := range s {
		if r < utf8.RuneSelf {
			b.WriteRune(r)
		} else {
			fmt.Fprintf(&b, "&#%d;", r)
		}
	}
	return b.String()
}
