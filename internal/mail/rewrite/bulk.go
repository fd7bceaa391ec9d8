package rewrite

import "io"

// WriteBulk writes the message exactly as it was split, but that one with media
// loses its Bcc fields. open returns the content
// of the media at an index of [Message.Split]'s result.
func (l *Layout) WriteBulk(w io.Writer, skeleton io.ReaderAt, open func(index int) (io.ReadCloser, error)) error {
	o := newOutput(w, skeleton)
	o.copy(l.Root.Header)
	o.asItCame(l.Root, open)
	return o.flush()
}

// asItCame writes what follows a part's header.
func (o *output) asItCame(p *part, open func(index int) (io.ReadCloser, error)) {
	if p.Media != nil {
		o.do(func(w io.Writer) error {
			content, err := open(p.Media.Index)
			if err != nil {
				return err
			}
			defer content.Close()
			return p.Media.encode(w, content)
		})
	}
	o.copy(p.Body)
	for _, child := range p.inOrder() {
		o.copy(child.Lead)
		o.copy(child.Header)
		o.asItCame(child, open)
	}
	o.copy(p.Trail)
}

// BulkSize returns the number of bytes that [Layout.WriteBulk] writes.
func (l *Layout) BulkSize() int64 {
	return l.Root.size()
}

func (p *part) size() int64 {
	n := p.Lead.size() + p.Header.size() + p.Body.size() + p.Trail.size()
	if p.Media != nil {
		n += p.Media.encodedSize()
	}
	for _, child := range p.inOrder() {
		n += child.size()
	}
	return n
}

// linkSize is what one link adds, in two bodies and the header.
const linkSize = 2000

// BaseSize estimates the number of bytes that [Layout.WriteBase] writes, without posters.
func (l *Layout) BaseSize() int64 {
	return l.Root.baseSize()
}

func (p *part) baseSize() int64 {
	if p.Kind == kindMedia {
		return linkSize
	}
	n := p.Lead.size() + p.Header.size() + p.Trail.size()
	for _, child := range p.Parts {
		n += child.baseSize()
	}
	if p.Kind == kindMessage && p.Encoding != identity {
		return n * 137 / 100 // as base64
	}
	return n + p.Body.size()
}
