package rewrite

import (
	_ "embed"
	"fmt"
	"html/template"
	"strings"
	"time"
	"unicode/utf8"

	"cmmail/internal/media/bundle"
	"cmmail/internal/media/sniff"
	"cmmail/internal/text/units"
)

// blockHTML uses only tables and inline styles, because mail clients know nothing else. Each URL is at the start of a
// line, so that quoted-printable does not break it.
//
//go:embed block.html
var blockHTML string

var blockTemplate = template.Must(template.New("block").Parse(blockHTML))

// A blockEntry describes one link in the block, which is the list of links that a base message adds to each body.
type blockEntry struct {
	URL          string
	Name         string
	Size         string
	Kind         string // such as "Video"
	Action       string // such as "Watch or download"
	Availability string // a sentence without its full stop

	// Only the HTML block shows these.
	Duration string
	Poster   template.URL
	Width    int
	Height   int
}

func blockEntries(links []Link) []blockEntry {
	var entries []blockEntry
	for _, link := range shownLinks(links) {
		entries = append(entries, newBlockEntry(link))
	}
	return entries
}

func newBlockEntry(link Link) blockEntry {
	entry := blockEntry{
		URL:          link.URL,
		Name:         link.Name,
		Size:         units.Size(link.Size),
		Kind:         "Video",
		Action:       "Watch or download",
		Availability: link.availability(),
	}
	switch {
	case strings.HasPrefix(link.Type, "audio/"):
		entry.Kind = "Audio"
		entry.Action = "Listen or download"
	case link.Type == bundle.Type:
		entry.Kind = "Presentation"
	case link.Type == sniff.OtherType:
		entry.Kind = "File"
		entry.Action = "Download"
	}
	if link.Duration > 0 {
		entry.Duration = units.Clock(max(link.Duration, time.Second))
	}
	if link.Poster != nil {
		entry.Poster = template.URL("cid:" + link.posterID()) // RFC 2392
		entry.Width, entry.Height = link.posterSize()
	}
	return entry
}

// availability says for how long, and to whom, a link is open. The text has no final full stop.
func (l Link) availability() string {
	var text string
	switch {
	case l.InSent:
		text = "Kept as long as this mail is. Deleting it withdraws the recipients' links"
	case l.Expires.IsZero():
		text = "Does not expire"
	case l.Unpromised:
		text = "Available for as long as there is room for it"
	default:
		text = "Available until " + units.Date(l.Expires)
	}
	if l.ForRecipient {
		text += ". Only you can open it, with a code that is mailed to you"
	}
	return text
}

// plainBlock gives each URL a line to itself. No line starts or ends with anything that format=flowed (RFC 3676)
// would act on.
func plainBlock(links []Link) string {
	var b strings.Builder
	for i, entry := range blockEntries(links) {
		if i > 0 {
			b.WriteString("\n")
		}
		fmt.Fprintf(&b, "%s: %s (%s)\n", entry.Kind, entry.Name, entry.Size)
		fmt.Fprintf(&b, "%s. %s:\n", entry.Availability, entry.Action)
		fmt.Fprintf(&b, "%s\n", entry.URL)
	}
	return b.String()
}

func htmlBlock(links []Link) (string, error) {
	var b strings.Builder
	if err := blockTemplate.Execute(&b, blockEntries(links)); err != nil {
		return "", fmt.Errorf("writing the links as HTML: %w", err)
	}
	return numericEntities(b.String()), nil
}

// numericEntities makes HTML valid in any charset that includes ASCII.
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
