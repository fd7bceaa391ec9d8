package rewrite

import (
	"crypto/sha256"
	"encoding/base64"
	"fmt"
	"io"
	"mime"
	"slices"
	"strings"
	"time"

	"cmmail/internal/media/bundle"
)

// A Link stands for one media in one recipient's base message.
type Link struct {
	URL     string
	Name    string
	Type    string
	Size    int64
	Expires time.Time // zero if it never does
	// Unpromised says that it had expired when it was sent, so that a date would only confuse.
	Unpromised bool
	// ForRecipient says that it asks for a code.
	ForRecipient bool
	// InSent says that this is the sender's own copy, whose deletion withdraws the others.
	InSent bool

	// Covered says that the media is a piece of a presentation, whose link stands for it.
	// Of this one, only the URL is used.
	Covered bool

	// Replaces are links in the message's text that this one takes the place of.
	Replaces []string

	// An HTML body shows these too, if they are known.
	Duration time.Duration
	Poster   []byte // a JPEG
}

// WriteBase writes a base message. links has one entry for each media, in the
// order of [Message.Split]'s result, and then any for files that the message has gained.
// The same links always give the same bytes.
func (l *Layout) WriteBase(w io.Writer, skeleton io.ReaderAt, links []Link) error {
	b := l.newBase(w, skeleton, links, nil)
	b.placePosters(l.Root)
	bodies, unreadable := b.plan(l.Root)
	h := b.rootHeader(l.Root)
	if len(links) > b.media {
		h.Remove("Bcc", "Resent-Bcc")
	}
	for _, link := range listed(links) {
		if link.Type == bundle.Type {
			h.Add(presentedField, "yes")
		}
		if !link.Expires.IsZero() {
			h.Add("Link-Expiration", fmt.Sprintf("<%s> %s", link.URL, link.Expires.UTC().Format(time.RFC1123Z)))
		}
	}
	if (bodies == 0 || unreadable) && !l.Root.Gone {
		b.underNewBody(l.Root, h)
	} else {
		b.message(l.Root, h)
	}
	return b.flush()
}

// listed returns the links that a base message shows.
func listed(links []Link) []Link {
	return slices.DeleteFunc(slices.Clone(links), func(l Link) bool { return l.Covered })
}

// A base is a base message being written, or bulk that has gained files.
type base struct {
	*output
	links   []Link
	media   int                                    // how many of them stand for what was extracted
	open    func(index int) (io.ReadCloser, error) // set for bulk
	byID    map[string]Link                        // by the Content-ID of the media
	edits   map[*part]*bodyEdit
	touched map[*part]bool // has an edit or media, in itself or below

	posterHost *part // see placePosters
}

func (l *Layout) newBase(w io.Writer, skeleton io.ReaderAt, links []Link, open func(int) (io.ReadCloser, error)) *base {
	return &base{output: newOutput(w, skeleton), links: links, media: l.Media(), open: open, byID: map[string]Link{}, edits: map[*part]*bodyEdit{}, touched: map[*part]bool{}}
}

// plan works out the edits, and says whether the links can go into the message's own bodies.
func (b *base) plan(root *part) (bodies int, unreadable bool) {
	root.walk(func(p *part) {
		if p.Kind == kindMedia && p.ID != "" {
			b.byID[p.ID] = b.links[p.Media.Index]
		}
	})
	var visit func(p *part) bool
	visit = func(p *part) bool {
		switch {
		case !p.isText() || b.err != nil:
		case p.Kind != kindText && b.open == nil:
			b.edits[p], b.err = b.planBody(p)
			bodies, unreadable = bodies+1, unreadable || b.edits[p] == nil
		case b.replacesAny():
			b.edits[p], b.err = b.planText(p)
		}
		touched := b.edits[p] != nil || (p.Kind == kindMedia && b.open == nil)
		for _, child := range p.Parts {
			touched = visit(child) || touched
		}
		b.touched[p] = touched
		return touched
	}
	visit(root)
	return bodies, unreadable
}

// rootHeader returns the header of a message, which may be that of its only text too.
func (b *base) rootHeader(root *part) *Header {
	if edit := b.edits[root]; edit != nil {
		return edit.header
	}
	return b.header(root)
}

// header returns a part's header, less the fields that editing makes untrue.
func (b *base) header(p *part) *Header {
	h, err := p.header(b.skeleton)
	if b.err == nil {
		b.err = err
	}
	h.Remove("Content-Length", "Content-MD5", "Lines")
	h.RemoveIf("Link-Expiration", func(value string) bool {
		old, _, _ := strings.Cut(strings.TrimPrefix(value, "<"), ">")
		return b.replacing(old) >= 0
	})
	h.terminate()
	mendContentType(h)
	if p.Kind == kindMessage && p.Encoding != identity {
		h.Remove("Content-Transfer-Encoding")
		h.Add("Content-Transfer-Encoding", string(inBase64))
	}
	return h
}

// mendContentType quotes what the sender did not, so that a strict mail client
// finds the links too.
func mendContentType(h *Header) {
	value := h.Get("Content-Type")
	if _, _, err := mime.ParseMediaType(value); err == nil {
		return
	}
	mediaType, params := parseParams(value)
	if boundary := params.boundary(); boundary != "" {
		params["boundary"] = boundary
	}
	const longestLine = 900
	if mended := mime.FormatMediaType(mediaType, params); strings.Contains(mended, "/") && len(mended) < longestLine {
		h.Remove("Content-Type")
		h.Add("Content-Type", mended)
	}
}

// message writes the outer message or an attached one. If it held only media,
// the links become its body.
func (b *base) message(root *part, h *Header) {
	if h.Get("MIME-Version") == "" {
		h.Add("MIME-Version", "1.0")
	}
	if !root.Gone || b.open != nil {
		b.text(h.String())
		b.content(root)
		return
	}
	var own []Link
	root.walk(func(p *part) {
		if p.Kind == kindMedia {
			own = append(own, b.links[p.Media.Index])
		}
	})
	h.cutContent()
	b.newBody(h, own)
}

// underNewBody gives the links a plain body of their own, above what is left.
func (b *base) underNewBody(root *part, h *Header) {
	// The sender cannot know the link, so no line of theirs can hold this.
	boundary := fmt.Sprintf("=_%.12x", sha256.Sum256([]byte(b.links[0].URL)))
	content := h.cutContent()
	h.Remove("MIME-Version")
	h.Add("MIME-Version", "1.0")
	h.Add("Content-Type", `multipart/mixed; boundary="`+boundary+`"`)
	b.text(h.String() + "--" + boundary + "\r\n")
	b.newBody(&Header{}, b.links)
	b.text("\r\n--" + boundary + "\r\n" + content.String())
	b.content(root)
	b.text("\r\n--" + boundary + "--\r\n")
}

func (b *base) newBody(h *Header, links []Link) {
	h.Add("Content-Type", "text/plain; charset=utf-8")
	h.Add("Content-Transfer-Encoding", string(inQuoted))
	b.text(h.String())
	b.quoted(func(w io.Writer) error {
		_, err := io.WriteString(w, plainBlock(links))
		return err
	})
}

func (b *base) quoted(write func(io.Writer) error) {
	b.do(func(w io.Writer) error {
		q := &quotedWriter{w: w}
		if err := write(q); err != nil {
			return err
		}
		return q.Close()
	})
}

// part writes a part of a multipart, after its delimiter.
func (b *base) part(p *part) {
	switch {
	case !b.touched[p]:
		b.copy(p.Header)
		b.asItCame(p, b.open)
	case b.edits[p] != nil && p == b.posterHost:
		b.withPosters(b.edits[p])
	case b.edits[p] != nil:
		b.text(b.edits[p].header.String())
		b.content(p)
	default:
		b.text(b.header(p).String())
		b.content(p)
	}
}

func (b *base) content(p *part) {
	switch {
	case b.edits[p] != nil:
		b.quoted(b.edits[p].write)
		return
	case p.Kind == kindMessage:
		b.attached(p)
		return
	case p.Kind == kindMedia:
		b.asItCame(p, b.open)
		return
	}
	b.copy(p.Body)
	for _, child := range p.Parts {
		if !child.Gone || b.open != nil {
			b.copy(child.Lead)
			b.part(child)
		}
	}
	if p == b.posterHost && p.Kind == kindMultipart {
		b.posters(p.Boundary)
	}
	b.copy(p.Trail)
	if p.Boundary != "" && len(p.Trail) == 0 {
		b.text("\r\n--" + p.Boundary + "--\r\n")
	}
}

func (b *base) attached(p *part) {
	root := p.Parts[0]
	if p.Encoding == identity {
		b.message(root, b.rootHeader(root))
		return
	}
	b.do(func(w io.Writer) error {
		encoder := base64.NewEncoder(base64.StdEncoding, &lineBreaker{w: w})
		inner := *b
		inner.output = newOutput(encoder, b.skeleton)
		inner.message(root, inner.rootHeader(root))
		if err := inner.flush(); err != nil {
			return err
		}
		return encoder.Close()
	})
}
