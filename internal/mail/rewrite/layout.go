package rewrite

import (
	"io"
	"slices"
)

// A Layout maps a skeleton to the message that it came from. It is stored in queue entries as JSON, so the keys of
// this type and of the types in it must not change.
type Layout struct {
	Root *part `json:"root"`
	// Binary is set if a part's bytes are not lines, so that line ends must not be normalised.
	Binary bool `json:"binary,omitempty"`

	// Marked lists the links of which the text marks a passage. It needs [Options.Passages].
	Marked []string `json:"-"`
	// MayLink is false only if the text certainly has no link. It needs [Options.Links].
	MayLink bool `json:"-"`
	// Withheld says why some media may still be in the message. It needs [Options.Thorough].
	Withheld string `json:"-"`
	// Encrypted says that media may be in a part that the sender has encrypted. It needs [Options.Thorough].
	Encrypted bool `json:"-"`

	// Pieces is set if the message has SMIL. That part comes first, and then the parts that it may refer to.
	Pieces []Piece `json:"pieces,omitempty"`
}

// Header returns the message's header as it was queued.
func (l *Layout) Header(skeleton io.ReaderAt) (*Header, error) {
	return readHeader(l.Root.Header, skeleton)
}

// Media returns how many files were taken out of the message.
func (l *Layout) Media() int {
	return len(l.Root.mediaParts())
}

// HasHTML reports whether a base message has an HTML body.
func (l *Layout) HasHTML() bool {
	return l.Root.contains(kindHTML)
}

// HasMessage reports whether another message is attached. It needs [Options.Texts].
func (l *Layout) HasMessage() bool {
	return l.Root.contains(kindMessage)
}

// A part is one MIME entity. On the wire it is Lead, Header, the regular lines of Media, Body, Parts and Trail, in
// that order. A part that needs no editing is flattened into Body.
type part struct {
	Kind   kind          `json:"kind,omitempty"`
	Lead   spans         `json:"lead,omitempty"` // the delimiter line before the part
	Header spans         `json:"header,omitempty"`
	Media  *regularLines `json:"media,omitempty"`
	Body   spans         `json:"body,omitempty"` // the content, the preamble, or the rest of the media
	Parts  []*part       `json:"parts,omitempty"`
	Trail  spans         `json:"trail,omitempty"` // the closing delimiter and the epilogue

	// Encoding is the transfer encoding. An encoded attached message is held twice: as it came in Body, and decoded
	// in Parts.
	Encoding encoding `json:"encoding,omitempty"`
	Boundary string   `json:"boundary,omitempty"`
	// ID is the Content-ID, without its angle brackets.
	ID string `json:"id,omitempty"`
	// Gone says that nothing of the part is left in a base message.
	Gone bool `json:"gone,omitempty"`
	// Cover says that the part is the outer message, and that its file is the whole of that.
	Cover bool `json:"cover,omitempty"`

	// The other fields are known only while splitting.
	mediaType string
	start     string // the Content-ID of a multipart/related's root
	readable  bool   // it is a text with a well-formed header
	inline    bool   // it may be one of the message's bodies
	armored   bool   // it holds inline OpenPGP
	leaf      bool   // it has content of its own, which may be read
	smil      bool
	extracted *Media

	parentType string // the type of the multipart that holds it, or "" for the root of a message
	name       string // a file name for the attached message whose root it is
	location   string // the Content-Location of an extracted file
	searched   bool   // its content has been searched for tokens
	suspicion  string // why media may remain in the message if the part does
	encrypted  bool   // the sender has encrypted it
}

// A kind says what a base message does with a part.
type kind string

const (
	kindOther     kind = ""      // passed on as it came
	kindPlain     kind = "plain" // one of the message's own bodies
	kindHTML      kind = "html"  // one of the message's own bodies
	kindText      kind = "text"  // any other text, with Options.Texts
	kindMedia     kind = "media"
	kindMultipart kind = "multipart"
	kindMessage   kind = "message"
)

// walk visits p and every part below it, in the order of the message.
func (p *part) walk(visit func(*part)) {
	visit(p)
	for _, child := range p.Parts {
		child.walk(visit)
	}
}

// filter returns the parts, among p and those below it, that satisfy match. They are in the order of the message.
func (p *part) filter(match func(*part) bool) []*part {
	var found []*part
	p.walk(func(each *part) {
		if match(each) {
			found = append(found, each)
		}
	})
	return found
}

// mediaParts returns the extracted parts, among p and those below it.
func (p *part) mediaParts() []*part {
	return p.filter(func(each *part) bool { return each.Kind == kindMedia })
}

// contains reports whether p or a part below it is of kind k.
func (p *part) contains(k kind) bool {
	return p.Kind == k || slices.ContainsFunc(p.Parts, func(child *part) bool { return child.contains(k) })
}

// isBody reports whether p is one of the message's own bodies, which gain the links.
func (p *part) isBody() bool {
	return p.Kind == kindPlain || p.Kind == kindHTML
}

func (p *part) isText() bool {
	return p.isBody() || p.Kind == kindText
}

func (p *part) isEncodedMessage() bool {
	return p.Kind == kindMessage && p.Encoding != encodingIdentity
}

// isArmored reports whether a body of p holds inline OpenPGP. Attached messages do not count.
func (p *part) isArmored() bool {
	if p.inline && p.armored {
		return true
	}
	return p.Kind == kindMultipart && slices.ContainsFunc(p.Parts, (*part).isArmored)
}

// wireParts returns the parts that follow Body on the wire.
func (p *part) wireParts() []*part {
	if p.isEncodedMessage() {
		return nil
	}
	return p.Parts
}

// openText returns the decoded content of a text part.
func (p *part) openText(skeleton io.ReaderAt) io.Reader {
	return p.Encoding.decode(p.Body.reader(skeleton), lenient)
}
