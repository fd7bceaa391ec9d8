package rewrite

import (
	"io"
	"mime"

	"cmmail/internal/media/bundle"
)

// A mediaOpener returns the content of the media at an index of [Message.Split]'s result.
type mediaOpener = func(index int) (io.ReadCloser, error)

// WriteBulk writes the message exactly as it was split, except that one with media loses its Bcc fields. open returns
// the content of the media at an index of [Message.Split]'s result.
func (l *Layout) WriteBulk(w io.Writer, skeleton io.ReaderAt, open mediaOpener) error {
	out := newOutput(w, skeleton)
	out.copy(l.Root.Header)
	out.unchangedContent(l.Root, open)
	return out.flush()
}

// BulkSize returns the number of bytes that [Layout.WriteBulk] writes.
func (l *Layout) BulkSize() int64 {
	return l.Root.bulkSize()
}

func (p *part) bulkSize() int64 {
	size := p.Lead.size() + p.Header.size() + p.Body.size() + p.Trail.size()
	if p.Media != nil {
		size += p.Media.encodedSize()
	}
	for _, child := range p.wireParts() {
		size += child.bulkSize()
	}
	return size
}

// unchangedContent writes what follows a part's header, as it came.
func (o *output) unchangedContent(p *part, open mediaOpener) {
	if p.Media != nil && p.Media.Size > 0 {
		o.media(open, p.Media.Index, p.Media.encode)
	}
	o.copy(p.Body)
	for _, child := range p.wireParts() {
		o.copy(child.Lead)
		o.copy(child.Header)
		o.unchangedContent(child, open)
	}
	o.copy(p.Trail)
}

// media writes the content of one file through encode.
func (o *output) media(open mediaOpener, index int, encode func(io.Writer, io.Reader) error) {
	o.do(func(w io.Writer) error {
		content, err := open(index)
		if err != nil {
			return err
		}
		defer content.Close()
		return encode(w, content)
	})
}

// WriteBulkWith is [Layout.WriteBulk] for a message with added files. links is as for [Layout.WriteBase], but without
// URLs. The added files are attached, and the links that they replace become references to them.
func (l *Layout) WriteBulkWith(w io.Writer, skeleton io.ReaderAt, links []Link, open mediaOpener) error {
	r := newRenderer(l, formBulk, newOutput(w, skeleton), links)
	r.open = open
	r.plan(l.Root)

	h := r.headerOf(l.Root)
	h.Remove("Bcc", "Resent-Bcc", "MIME-Version")
	content := h.cutContent()
	boundary := newBoundary(h.String() + content.String())
	r.startMixed(h, boundary)
	r.text(content.String())
	r.content(l.Root)
	r.attachAdded(boundary)
	r.closeDelimiter(boundary)
	return r.flush()
}

// addedAttachments returns the indexes of the added files that the message carries. A presentation is never among
// them, because it goes as its pieces.
func (r *renderer) addedAttachments() []int {
	var indexes []int
	for i := r.extracted; i < len(r.links); i++ {
		isPresentation := r.links[i].Type == bundle.Type && r.links[i].Replaces == nil
		if r.attaches(i) && !isPresentation {
			indexes = append(indexes, i)
		}
	}
	return indexes
}

// attachAdded writes a part for each added file that the message carries.
func (r *renderer) attachAdded(boundary string) {
	for _, i := range r.addedAttachments() {
		r.delimiter(boundary)
		r.text(attachmentHeader(r.links[i]).String())
		r.media(r.open, i, writeBase64)
	}
}

func attachmentHeader(link Link) *Header {
	h := &Header{}
	h.Add("Content-Type", link.Type)
	h.Add("Content-ID", "<"+link.attachmentID()+">")
	h.Add("Content-Disposition", mime.FormatMediaType("attachment", map[string]string{"filename": link.Name}))
	h.Add("Content-Transfer-Encoding", string(encodingBase64))
	return h
}
