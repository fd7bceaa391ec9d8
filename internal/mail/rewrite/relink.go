package rewrite

import (
	"crypto/sha256"
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"mime"
	"regexp"
	"slices"
	"strings"

	"golang.org/x/net/html"

	"cmmail/internal/mail/address"
	"cmmail/internal/mail/linkscan"
)

// Links are looked for in this much of one text, and of all of a message's together.
const maxSearched, maxSearchedInAll = 4 << 20, 32 << 20

// A LinkMatch is a link in a message's text.
type LinkMatch struct {
	linkscan.Match
	Own bool // in one of the message's own bodies, and not in something attached
}

func (p *part) isText() bool { return p.Kind == kindPlain || p.Kind == kindHTML || p.Kind == kindText }

// HasMessage reports whether another message is attached. It needs [Options.Texts].
func (l *Layout) HasMessage() (has bool) {
	l.Root.walk(func(p *part) { has = has || p.Kind == kindMessage })
	return has
}

// LinkMatches returns the links in the texts that can be changed. It needs [Options.Texts].
func (l *Layout) LinkMatches(skeleton io.ReaderAt) (all []LinkMatch, err error) {
	budget := int64(maxSearchedInAll)
	l.Root.walk(func(p *part) {
		if !p.isText() || err != nil || budget <= 0 {
			return
		}
		decoded := p.Encoding.decode(p.Body.reader(skeleton), lenient)
		text, failure := io.ReadAll(io.LimitReader(decoded, maxSearched))
		if failure == nil {
			_, failure = io.Copy(io.Discard, decoded)
		}
		if budget -= int64(len(text)); failure != nil && !errors.Is(failure, errDamaged) {
			err = failure
		}
		for _, m := range linkscan.Find(text) {
			if failure == nil {
				all = append(all, LinkMatch{m, p.Kind != kindText})
			}
		}
	})
	return all, err
}

// replacing returns the index of the link that takes the place of an old one, or -1.
func (b *base) replacing(old string) int {
	return slices.IndexFunc(b.links, func(l Link) bool { return slices.Contains(l.Replaces, old) })
}

func (b *base) replacesAny() bool {
	return slices.ContainsFunc(b.links, func(l Link) bool { return l.Replaces != nil })
}

// relink adds a splice for each old link in a text.
func (b *base) relink(edit *bodyEdit) error {
	if !b.replacesAny() {
		return nil
	}
	text, err := io.ReadAll(io.LimitReader(edit.open(), maxSearched))
	mediaType, _ := parseParams(edit.header.Get("Content-Type"))
	after := 0
	for _, m := range linkscan.Find(text) {
		i := b.replacing(m.URL)
		if i < 0 {
			continue
		}
		link, isCopy := b.links[i], i >= b.media
		instead, until := link.URL, word([]Link{link})[0].Until
		isAttribute := mediaType == "text/html" && m.From > 0 && strings.IndexByte(`"'=`, text[m.From-1]) >= 0
		switch {
		case !isCopy && (m.End == 0 || m.Quoted) && isAttribute:
			instead = "#"
		case !isCopy && (m.End == 0 || m.Quoted): // the replier's own link, which is to stay theirs
			instead = "[link removed]"
		case b.open == nil && isCopy && m.End > 0:
			instead += fmt.Sprintf("#t=%v,%v", m.Begin, m.End)
		case b.open == nil:
		case isAttribute:
			instead = "cid:" + link.attachmentID()
		case mediaType == "text/html":
			instead = "[attached: " + numericEntities(html.EscapeString(link.Name)) + "]"
		default:
			instead = "[attached: " + address.ForceASCII(link.Name) + "]"
		}
		if !strings.HasPrefix(instead, link.URL) || b.open != nil {
			m.To, until = m.To+len(route.Find(text[m.To:])), "Attached to this mail"
		}
		from := max(after, m.From-600)
		if old := oldExpiry.FindIndex(text[from:max(from, m.From)]); old != nil && isCopy {
			edit.splices = append(edit.splices, splice{int64(from + old[0]), int64(from + old[1]), until})
		}
		edit.splices, after = append(edit.splices, splice{int64(m.From), int64(m.To), instead}), m.To
	}
	return err
}

var (
	// oldExpiry is what our own block says shortly before a link.
	oldExpiry = regexp.MustCompile(`Available until \d+ \w+ \d{4}, \d\d:\d\d UTC`)
	route     = regexp.MustCompile(`^/(original|master\.m3u8)?`)
)

// planText returns nil for a text without an old link, which is then left alone.
func (b *base) planText(p *part) (*bodyEdit, error) {
	edit := &bodyEdit{header: b.header(p), open: func() io.Reader { return p.Encoding.decode(p.Body.reader(b.skeleton), lenient) }}
	err := b.relink(edit)
	if err == nil && edit.splices != nil {
		_, err = survey(edit.open())
	}
	if edit.splices == nil || errors.Is(err, errDamaged) {
		return nil, nil
	}
	edit.encodeAsQuoted()
	return edit, err
}

func (l Link) attachmentID() string {
	return fmt.Sprintf("%.8x@copy.cmmail", sha256.Sum256([]byte(strings.Join(l.Replaces, " ")+l.Name)))
}

// WriteBulkWith is [Layout.WriteBulk] for a message that has gained files. links is as for
// [Layout.WriteBase], without URLs. The files past the message's own are attached, and the
// links that they replace become references to them.
func (l *Layout) WriteBulkWith(w io.Writer, skeleton io.ReaderAt, links []Link, open func(index int) (io.ReadCloser, error)) error {
	b := l.newBase(w, skeleton, links, open)
	b.plan(l.Root)
	h := b.rootHeader(l.Root)
	h.Remove("Bcc", "Resent-Bcc", "MIME-Version")
	content := h.cutContent()
	boundary := fmt.Sprintf("=_%.12x", sha256.Sum256([]byte(h.String()+content.String())))
	h.Add("MIME-Version", "1.0")
	h.Add("Content-Type", `multipart/mixed; boundary="`+boundary+`"`)
	b.text(h.String() + "--" + boundary + "\r\n" + content.String())
	b.content(l.Root)
	for i := l.Media(); i < len(links); i++ {
		b.text("\r\n--" + boundary + "\r\nContent-Type: " + links[i].Type + "\r\nContent-ID: <" + links[i].attachmentID() + ">\r\n" +
			"Content-Disposition: " + mime.FormatMediaType("attachment", map[string]string{"filename": links[i].Name}) +
			"\r\nContent-Transfer-Encoding: base64\r\n\r\n")
		b.do(func(w io.Writer) error {
			file, err := open(i)
			if err != nil {
				return err
			}
			defer file.Close()
			return writeBase64(w, file)
		})
	}
	b.text("\r\n--" + boundary + "--\r\n")
	return b.flush()
}

func writeBase64(w io.Writer, content io.Reader) error {
	encoder := base64.NewEncoder(base64.StdEncoding, &lineBreaker{w: w})
	if _, err := io.Copy(encoder, content); err != nil {
		return err
	}
	return encoder.Close()
}

// Media returns how many files were taken out of the message.
func (l *Layout) Media() (count int) {
	l.Root.walk(func(p *part) {
		if p.Kind == kindMedia {
			count++
		}
	})
	return count
}
