package rewrite

import (
	"crypto/sha256"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"cmmail/internal/media/bundle"
)

// expirationField is the header field that gives a link and the time at which it ends.
const expirationField = "Link-Expiration"

// linkSize estimates the bytes that one link adds to two bodies and the header.
const linkSize = 2000

// A Link stands for one media in one recipient's base message.
type Link struct {
	URL     string
	Name    string
	Type    string
	Size    int64
	Expires time.Time // zero if it never does

	// Unpromised says that the link had expired when it was sent, so that a date would only confuse.
	Unpromised bool
	// ForRecipient says that the link asks for an access code.
	ForRecipient bool
	// InSent says that the link is in the sender's own copy, whose deletion withdraws the recipients' links.
	InSent bool
	// Covered says that the media is a piece of a presentation, whose link stands for it. Of a covered link, only
	// the URL is used.
	Covered bool

	// Open is set, in place of URL, for a file that stays attached for this recipient. It returns the content.
	Open func() (io.ReadCloser, error)

	// Replaces lists the links in the message's text that this one takes the place of.
	Replaces []string

	// An HTML body shows these too, if they are known.
	Duration time.Duration
	Poster   []byte // a JPEG
}

// attachmentID returns the Content-ID of an added file in bulk.
func (l Link) attachmentID() string {
	return fmt.Sprintf("%.8x@copy.cmmail", sha256.Sum256([]byte(strings.Join(l.Replaces, " ")+l.Name)))
}

func (l Link) staysAttached() bool {
	return l.Open != nil
}

// shownLinks returns the links that a base message lists.
func shownLinks(links []Link) []Link {
	return slices.DeleteFunc(slices.Clone(links), func(l Link) bool { return l.Covered || l.staysAttached() })
}

// WriteBase writes a base message. links has one entry for each media, in the order of [Message.Split]'s result, and
// then one for each file that was added to the message. The same links always give the same bytes. If every file stays
// attached, the result is bulk.
func (l *Layout) WriteBase(w io.Writer, skeleton io.ReaderAt, links []Link) error {
	r := newRenderer(l, formBase, newOutput(w, skeleton), links)
	r.open = func(index int) (io.ReadCloser, error) { return links[index].Open() }
	if r.seed == "" {
		if len(r.addedAttachments()) == 0 {
			return l.WriteBulk(w, skeleton, r.open)
		}
		return l.WriteBulkWith(w, skeleton, links, r.open)
	}
	if l.IsCover() {
		r.preface = coverText
	}
	r.placePosters(l.Root)
	r.plan(l.Root)

	h := r.headerOf(l.Root)
	if len(links) > r.extracted {
		// Split removes these only if it extracts something.
		h.Remove(blindFields...)
	}
	addLinkFields(h, links)

	takesLinks := r.drops(l.Root) || r.bodiesTakeLinks(l.Root)
	if takesLinks && len(r.addedAttachments()) == 0 {
		r.message(l.Root, h)
	} else {
		r.messageInMixed(l.Root, h, !r.bodiesTakeLinks(l.Root))
	}
	return r.flush()
}

func addLinkFields(h *Header, links []Link) {
	for _, link := range shownLinks(links) {
		if link.Type == bundle.Type {
			h.Add(presentedField, "yes")
		}
		if !link.Expires.IsZero() {
			h.Add(expirationField, fmt.Sprintf("<%s> %s", link.URL, link.Expires.UTC().Format(time.RFC1123Z)))
		}
	}
}

// bodiesTakeLinks reports whether the message has a body, and the links can be added to every body that it has.
func (r *renderer) bodiesTakeLinks(root *part) bool {
	bodies := root.filter((*part).isBody)
	return len(bodies) > 0 && !slices.ContainsFunc(bodies, func(body *part) bool { return r.edits[body] == nil })
}

// messageInMixed writes a multipart/mixed with what is left of the message, and then the added files that stay
// attached. With newBody, the links get a plain body of their own above those.
func (r *renderer) messageInMixed(root *part, h *Header, newBody bool) {
	boundary := newBoundary(r.seed)
	content := h.cutContent()

	r.startMixed(h, boundary)
	if newBody {
		r.newBody(&Header{}, r.links)
	}
	if !r.drops(root) {
		if newBody {
			r.delimiter(boundary)
		}
		r.text(content.String())
		r.content(root)
	}
	r.attachAdded(boundary)
	r.closeDelimiter(boundary)
}

// newBody writes h, which has no Content fields, and a plain text that lists the links.
func (r *renderer) newBody(h *Header, links []Link) {
	h.Add("Content-Type", "text/plain; charset=utf-8")
	h.Add("Content-Transfer-Encoding", string(encodingQuoted))
	r.text(h.String())
	r.quotedPrintable(func(w io.Writer) error {
		_, err := io.WriteString(w, r.preface+plainBlock(links))
		return err
	})
}

// BaseSize estimates the number of bytes that [Layout.WriteBase] writes, without posters.
func (l *Layout) BaseSize() int64 {
	return l.Root.baseSize()
}

func (p *part) baseSize() int64 {
	if p.Kind == kindMedia {
		return linkSize
	}
	size := p.Lead.size() + p.Header.size() + p.Trail.size()
	for _, child := range p.Parts {
		size += child.baseSize()
	}
	if p.isEncodedMessage() {
		const base64Percent = 137
		return size * base64Percent / 100
	}
	return size + p.Body.size()
}
