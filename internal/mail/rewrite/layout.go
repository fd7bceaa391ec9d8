// Package rewrite takes media out of a message, and writes the message again
// with links in its place or with the media put back.
//
// [Read] parses the header. [Message.Split] then streams the rest once: media
// goes to blobs, every other byte to the skeleton, and a [Layout] says how they
// fit. [Layout.WriteBulk] restores the message byte for byte.
// [Layout.WriteBase] makes one recipient's base message.
//
// Nothing is serialised anew but the bodies that gain a link, so whatever this
// package does not understand passes through as it came.
package rewrite

import (
	"bufio"
	"io"
)

// A Layout maps a skeleton to the message it came from. It is stored in queue
// entries as JSON.
type Layout struct {
	Root *part `json:"root"`
	// Binary is set if a part's bytes are not lines, so that line ends must not be mended.
	Binary bool `json:"binary,omitempty"`
	// Marked are the links of which its text marks a passage, and Named those that it has
	// otherwise. They need [Options.Passages].
	Marked []string `json:"-"`
	Named  []string `json:"-"`
	// MayLink is false only if its text certainly has no link. It needs [Options.Links].
	MayLink bool `json:"-"`
	// Withheld says why some media may still be in it, and Encrypted that it may be in a part
	// that the sender has encrypted. They need [Options.Thorough].
	Withheld  string `json:"-"`
	Encrypted bool   `json:"-"`
	// Pieces are set if the message has SMIL: that part first, and then those that it may name.
	Pieces []Piece `json:"pieces,omitempty"`
}

// A part is one MIME entity. On the wire it is Lead, Header, the regular lines
// of Media, Body, Parts and Trail, in that order. A part that needs no editing
// is flattened into Body.
type part struct {
	Kind   kind    `json:"kind,omitempty"`
	Lead   spans   `json:"lead,omitempty"` // the delimiter line before it
	Header spans   `json:"header,omitempty"`
	Media  *lines  `json:"media,omitempty"`
	Body   spans   `json:"body,omitempty"` // content, preamble, or the rest of the media
	Parts  []*part `json:"parts,omitempty"`
	Trail  spans   `json:"trail,omitempty"` // closing delimiter and epilogue

	// Encoding is the transfer encoding. An encoded attached message is held
	// twice: as it came in Body, and decoded in Parts.
	Encoding encoding `json:"encoding,omitempty"`
	Boundary string   `json:"boundary,omitempty"`
	ID       string   `json:"id,omitempty"`   // Content-ID, without brackets
	Gone     bool     `json:"gone,omitempty"` // nothing of it is left in a base message

	// Known only while splitting.
	mediaType string
	start     string // a multipart/related's root
	readable  bool   // is a text with a sound header
	inline    bool   // may be one of the message's bodies
	armored   bool   // holds inline OpenPGP
	leaf      bool   // has content of its own, which may be read
	smil      bool
	found     *Media
}

type kind string

const (
	kindOther     kind = ""
	kindPlain     kind = "plain" // one of the message's own bodies
	kindHTML      kind = "html"
	kindText      kind = "text" // any other, if texts are kept apart
	kindMedia     kind = "media"
	kindMultipart kind = "multipart"
	kindMessage   kind = "message"
)

// walk visits p and everything below it, in the order of the message.
func (p *part) walk(visit func(*part)) {
	visit(p)
	for _, child := range p.Parts {
		child.walk(visit)
	}
}

// inOrder returns the parts that follow Body on the wire.
func (p *part) inOrder() []*part {
	if p.Kind == kindMessage && p.Encoding != identity {
		return nil
	}
	return p.Parts
}

// spans are stretches of the skeleton, each an offset and a length.
type spans [][2]int64

func (s *spans) add(more ...[2]int64) {
	for _, span := range more {
		if last := len(*s) - 1; last >= 0 && (*s)[last][0]+(*s)[last][1] == span[0] {
			(*s)[last][1] += span[1]
		} else if span[1] > 0 {
			*s = append(*s, span)
		}
	}
}

func (s spans) size() (n int64) {
	for _, span := range s {
		n += span[1]
	}
	return n
}

func (s spans) reader(skeleton io.ReaderAt) io.Reader {
	readers := make([]io.Reader, len(s))
	for i, span := range s {
		readers[i] = io.NewSectionReader(skeleton, span[0], span[1])
	}
	return io.MultiReader(readers...)
}

// output is a buffered writer that keeps its first error, of writing or of
// reading what it copies.
type output struct {
	w        *bufio.Writer
	skeleton io.ReaderAt
	err      error
}

func newOutput(w io.Writer, skeleton io.ReaderAt) *output {
	return &output{w: bufio.NewWriterSize(struct{ io.Writer }{w}, 32<<10), skeleton: skeleton}
}

// do runs write unless something has failed already.
func (o *output) do(write func(io.Writer) error) {
	if o.err == nil {
		o.err = write(o.w)
	}
}

func (o *output) text(s string) {
	if o.err == nil {
		_, o.err = o.w.WriteString(s)
	}
}

func (o *output) copy(s spans) {
	if o.err == nil {
		_, o.err = o.w.ReadFrom(s.reader(o.skeleton))
	}
}

func (o *output) flush() error {
	if o.err != nil {
		return o.err
	}
	return o.w.Flush()
}

// Header returns the message's header as it was queued.
func (l *Layout) Header(skeleton io.ReaderAt) (*Header, error) {
	return l.Root.header(skeleton)
}

func (p *part) header(skeleton io.ReaderAt) (*Header, error) {
	raw, err := io.ReadAll(p.Header.reader(skeleton))
	return parseHeader(string(raw)), err
}
