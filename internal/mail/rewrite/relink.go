package rewrite

import (
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strings"

	"cmmail/internal/mail/address"
	"cmmail/internal/mail/linkscan"
)

const (
	// Links are searched for in this many bytes of one text, and of all of a message's texts together.
	maxSearched      = 4 << 20
	maxSearchedInAll = 32 << 20
	// expiryLookBehind is how many bytes before a link are searched for oldExpiry.
	expiryLookBehind = 600
)

var (
	// oldExpiry matches what our own block says shortly before a link.
	oldExpiry = regexp.MustCompile(`Available until \d+ \w+ \d{4}, \d\d:\d\d UTC`)
	// linkSuffix matches the routes that may follow a link.
	linkSuffix = regexp.MustCompile(`^/(original|master\.m3u8)?`)
)

// A LinkMatch is a link in a message's text.
type LinkMatch struct {
	linkscan.Match
	// Own says that the link is in one of the message's own bodies, and not in something attached.
	Own bool
}

// LinkMatches returns the links in the texts that can be changed. It needs [Options.Texts].
func (l *Layout) LinkMatches(skeleton io.ReaderAt) ([]LinkMatch, error) {
	var matches []LinkMatch
	searched := 0
	for _, p := range l.Root.filter((*part).isText) {
		if searched >= maxSearchedInAll {
			break
		}
		text, err := readSearchable(p.openText(skeleton))
		searched += len(text)
		if errors.Is(err, errDamaged) {
			continue // A damaged text is never changed.
		}
		if err != nil {
			return matches, err
		}
		for _, match := range linkscan.Find(text) {
			matches = append(matches, LinkMatch{Match: match, Own: p.isBody()})
		}
	}
	return matches, nil
}

// readSearchable returns as much of a text as is searched for links. It reads the rest too, to find any damage.
func readSearchable(r io.Reader) ([]byte, error) {
	text, err := io.ReadAll(io.LimitReader(r, maxSearched))
	if err != nil {
		return text, err
	}
	_, err = io.Copy(io.Discard, r)
	return text, err
}

// replacesLinks reports whether any link takes the place of an old one.
func (r *renderer) replacesLinks() bool {
	return slices.ContainsFunc(r.links, func(l Link) bool { return l.Replaces != nil })
}

// indexOfReplacement returns the index of the link that takes the place of an old one, or -1.
func (r *renderer) indexOfReplacement(oldURL string) int {
	i := slices.IndexFunc(r.links, func(l Link) bool { return slices.Contains(l.Replaces, oldURL) })
	if i >= 0 && i < r.extracted && r.links[i].staysAttached() {
		return -1 // An attached recording plays no quotes, so the link to the passage is still needed.
	}
	return i
}

// planRelinking plans replacing the old links in a text that gains no block. It returns nil for a text that has none,
// or whose transfer encoding is damaged.
func (r *renderer) planRelinking(p *part) (*textEdit, error) {
	edit := r.newEdit(p)
	if err := r.relink(edit); err != nil {
		return nil, unlessDamaged(err)
	}
	if len(edit.splices) == 0 {
		return nil, nil
	}
	// There may be damage past what relink has read.
	if _, err := io.Copy(io.Discard, edit.open()); err != nil {
		return nil, unlessDamaged(err)
	}
	edit.labelAsQuotedPrintable()
	return edit, nil
}

// unlessDamaged returns err, or nil if err is errDamaged.
func unlessDamaged(err error) error {
	if errors.Is(err, errDamaged) {
		return nil
	}
	return err
}

// An oldLink is a link in a text that is to be replaced.
type oldLink struct {
	linkscan.Match
	inHTML      bool
	inAttribute bool // of an HTML tag

	replacement Link
	// isCopy says that the replacement is a file that was added as a copy of the old link's media. Otherwise it is
	// extracted media: the recording of a reply that quotes the old link.
	isCopy bool
}

// relink adds splices for each old link in a text.
func (r *renderer) relink(edit *textEdit) error {
	if !r.replacesLinks() {
		return nil
	}
	text, err := io.ReadAll(io.LimitReader(edit.open(), maxSearched))
	if err != nil {
		return err
	}
	mediaType, _ := parseParams(edit.header.Get("Content-Type"))
	isHTML := mediaType == "text/html"

	previousEnd := 0
	for _, match := range linkscan.Find(text) {
		i := r.indexOfReplacement(match.URL)
		if i < 0 {
			continue
		}
		old := oldLink{
			Match:       match,
			inHTML:      isHTML,
			inAttribute: isHTML && match.From > 0 && strings.IndexByte(`"'=`, text[match.From-1]) >= 0,
			replacement: r.links[i],
			isCopy:      i >= r.extracted,
		}

		fileForm := formBase
		if r.attaches(i) {
			fileForm = formBulk
		}
		newText := old.newText(fileForm)
		availability := old.replacement.availability()
		end := match.To
		staysLink := fileForm == formBase && strings.HasPrefix(newText, old.replacement.URL)
		if !staysLink {
			end += len(linkSuffix.Find(text[end:]))
			availability = "Attached to this mail"
		}

		if old.isCopy {
			edit.replaceExpiry(text, max(previousEnd, match.From-expiryLookBehind), match.From, availability)
		}
		edit.splices = append(edit.splices, splice{from: int64(match.From), to: int64(end), text: newText})
		previousEnd = end
	}
	return nil
}

// newText returns what stands in place of the old link.
func (o oldLink) newText(f form) string {
	// Where it marks no passage, the replier's own link is removed, so that it stays theirs.
	if !o.isCopy && !marksPassage(o.Match) {
		if o.inAttribute {
			return "#"
		}
		return "[link removed]"
	}

	link := o.replacement
	if f == formBase {
		if o.isCopy && o.End > 0 {
			return fmt.Sprintf("%s#t=%v,%v", link.URL, o.Begin, o.End)
		}
		return link.URL
	}

	switch {
	case o.inAttribute:
		return "cid:" + link.attachmentID()
	case o.inHTML:
		return "[attached: " + escapeHTML(link.Name) + "]"
	default:
		return "[attached: " + address.ForceASCII(link.Name) + "]"
	}
}

// replaceExpiry adds a splice for the first match of oldExpiry in text[from:to], if there is one.
func (e *textEdit) replaceExpiry(text []byte, from, to int, availability string) {
	if from >= to {
		return
	}
	found := oldExpiry.FindIndex(text[from:to])
	if found == nil {
		return
	}
	e.splices = append(e.splices, splice{from: int64(from + found[0]), to: int64(from + found[1]), text: availability})
}
