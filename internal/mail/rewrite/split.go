package rewrite

import (
	"cmp"
	"errors"
	"io"
	"slices"
	"strings"
	"time"
)

// Past these limits the rest of a message is passed on unread.
const (
	maxDepth      = 100
	maxParts      = 10_000
	maxPartHeader = 1 << 20
	// Each encoded attached message is written twice, so their nesting multiplies.
	maxEncodedDepth = 3
	// maxNoted bounds the links that a layout names.
	maxNoted = 100
	// maxAside is more than any remark that mail has outside its parts.
	maxAside = 4 << 10
)

// ErrHeaderTooLarge is returned by [Read].
var ErrHeaderTooLarge = errors.New("header too large")

// A Message is mail whose header has been read, and whose body has not.
type Message struct {
	// Header may be edited before Split.
	Header *Header
	body   *scanner
}

// Read reads a message's header, of at most limit bytes. It runs to the first
// empty line whatever it holds, so that no field can hide behind a broken one.
func Read(r io.Reader, limit int) (*Message, error) {
	body := newScanner(r)
	raw, ok, err := body.header(limit, false)
	if err != nil {
		return nil, err
	}
	if !ok {
		return nil, ErrHeaderTooLarge
	}
	return &Message{parseHeader(string(raw)), body}, nil
}

// A Blob takes one file's content as it arrives.
type Blob interface {
	io.Writer
	// Close ends the writing.
	io.Closer
	// Inspect lends read the content of a closed blob.
	Inspect(read func(*io.SectionReader) error) error
	// Discard deletes the content, closed or not.
	Discard()
}

// Options say what to extract, and where to.
type Options struct {
	MinSize  int64 // smaller media stays attached
	MaxMedia int   // media past this count stays attached; 0 opens no part at all
	KeepBcc  bool  // for a copy that stays with the sender
	// Passages has media of any size extracted if the text marks a passage of a link,
	// because it is then a reply's recording.
	Passages bool
	// Links has [Layout.MayLink] set.
	Links bool
	// Thorough looks into signed parts too, to tell whether they hold media.
	Thorough bool
	// Texts lets links be found and replaced later.
	Texts   bool
	NewBlob func() (Blob, error)
}

// Media is a file that was taken out of a message. The caller owns its Blob.
type Media struct {
	Name     string
	Type     string
	Size     int64
	Duration time.Duration // zero if unknown
	Blob     Blob
}

// Split reads the message to its end, writing the skeleton as it goes. An error
// comes from reading or writing, never from what the message holds, and leaves
// no blob behind.
func (m *Message) Split(skeleton io.Writer, opts Options) (*Layout, []*Media, error) {
	s := &splitter{opts: opts, skeleton: skeleton, blobs: map[Blob]bool{}}
	if opts.Passages {
		s.opts.MinSize = 1 // the text may come last
	}
	root := &part{}
	err := s.write(&root.Header, []byte(m.Header.String()))
	if err == nil && m.Header.wellFormed() && opts.MaxMedia > 0 {
		err = s.message(m.body, root, m.Header, 0)
	} else if err == nil {
		err = s.pass(&root.Body, m.body, "its header cannot be read")
	}
	root.walk(func(p *part) {
		if err == nil && p.Kind == kindMedia && p.found.Size < opts.MinSize && s.marked == nil {
			err = s.putBack(p)
		}
	})
	var media []*Media
	layout := &Layout{Root: root, Binary: s.binary, Marked: s.marked, Named: s.named, MayLink: s.mayLink, Withheld: s.withheld, Encrypted: s.encrypted}
	if err == nil {
		media = arrange(layout, opts.Texts)
	}
	// Mail that is rewritten anyway must not show who got a blind copy.
	if len(media) > 0 && !opts.KeepBcc {
		root.Header = m.Header.spansWithout("Bcc", "Resent-Bcc")
	}
	for _, kept := range media {
		delete(s.blobs, kept.Blob)
	}
	for blob := range s.blobs {
		blob.Discard()
	}
	if err != nil {
		return nil, nil, err
	}
	return layout, media, nil
}

// A splitter walks one message.
type splitter struct {
	opts         Options
	skeleton     io.Writer
	written      int64
	parts        int
	encodedDepth int
	binary       bool
	marked       []string
	named        []string
	mayLink      bool
	withheld     string
	encrypted    bool
	looking      bool          // only looks: the part must not change
	blobs        map[Blob]bool // all that were made and not yet discarded
}

// write appends b to the skeleton and notes the place in dst.
func (s *splitter) write(dst *spans, b []byte) error {
	n, err := s.skeleton.Write(b)
	dst.add([2]int64{s.written, int64(n)})
	s.written += int64(n)
	return err
}

// to returns write as an io.Writer.
func (s *splitter) to(dst *spans) io.Writer {
	return writerFunc(func(b []byte) (int, error) { return len(b), s.write(dst, b) })
}

type writerFunc func([]byte) (int, error)

func (f writerFunc) Write(b []byte) (int, error) { return f(b) }

// copy moves what is left of the current part to the skeleton.
func (s *splitter) copy(dst *spans, in *scanner) error {
	for {
		b, last, err := in.window()
		if err != nil {
			return err
		}
		in.skip(len(b))
		if err := s.write(dst, b); err != nil || last {
			return err
		}
	}
}

// pass copies what cannot be searched for media, and notes why.
func (s *splitter) pass(dst *spans, in *scanner, why string) error {
	s.withhold(why)
	return s.copy(dst, in)
}

func (s *splitter) withhold(why string) { s.withheld = cmp.Or(s.withheld, why) }

// message splits a whole message's content. One that turns out to be signed or
// encrypted with inline OpenPGP gets its media back.
func (s *splitter) message(in *scanner, root *part, h *Header, depth int) error {
	if err := s.content(in, root, h, "text/plain", depth); err != nil {
		return err
	}
	if h.Get(presentedField) != "" {
		root.walk(func(p *part) { p.smil = false })
	}
	if root.isArmored() {
		root.walk(func(p *part) {
			if p.Kind == kindMedia {
				s.withhold("its text is signed or encrypted with inline OpenPGP")
			}
		})
		return s.putBackAll(root)
	}
	return nil
}

func (p *part) isArmored() bool {
	return (p.inline && p.armored) || (p.Kind == kindMultipart && slices.ContainsFunc(p.Parts, (*part).isArmored))
}

// header reads a part's header. If it is too large it returns nil, having passed
// the whole part on.
func (s *splitter) header(in *scanner, p *part) (*Header, error) {
	raw, ok, err := in.header(maxPartHeader, true)
	if err != nil {
		return nil, err
	}
	if err := s.write(&p.Header, raw); err != nil {
		return nil, err
	}
	if !ok {
		return nil, s.pass(&p.Body, in, "a part's header is too large")
	}
	return parseHeader(string(raw)), nil
}

// closed lists the types that are never opened, because a change would break a
// signature or a program that reads them.
var closed = map[string]bool{
	"multipart/signed": true, "multipart/encrypted": true, "multipart/report": true,
	"application/pkcs7-mime": true, "application/x-pkcs7-mime": true, "application/pgp-encrypted": true,
	"application/ms-tnef": true, "application/vnd.ms-tnef": true,
	"message/partial": true, "message/external-body": true,
}

func (s *splitter) content(in *scanner, p *part, h *Header, defaultType string, depth int) error {
	mediaType, params := parseParams(h.Get("Content-Type"))
	if !strings.Contains(mediaType, "/") {
		mediaType = defaultType
	}
	encodingName := token(h.Get("Content-Transfer-Encoding"))
	enc, known := encodings[encodingName]
	p.mediaType, p.Encoding, p.ID = mediaType, enc, contentID(h.Get("Content-ID"))
	s.binary = s.binary || encodingName == "binary"

	switch {
	case !known || depth > maxDepth:
		return s.pass(&p.Body, in, "a part has an unknown encoding, or is nested too deeply")
	case closed[mediaType]:
		return s.closed(in, p, params, depth)
	case strings.HasPrefix(mediaType, "multipart/"):
		if p.Boundary = params.boundary(); p.Boundary == "" {
			return s.pass(&p.Body, in, "a multipart has no boundary")
		}
		p.start = contentID(params.get("start"))
		return s.multipart(in, p, depth)
	case mediaType == "message/rfc822" || mediaType == "message/global" ||
		(mediaType == "application/octet-stream" && strings.HasSuffix(strings.ToLower(fileName(h)), ".eml")):
		return s.attached(in, p, depth)
	}
	return s.leaf(in, p, h)
}

func (s *splitter) closed(in *scanner, p *part, params params, depth int) error {
	switch {
	case strings.HasSuffix(p.mediaType, "encrypted") || strings.HasSuffix(token(params.get("smime-type")), "enveloped-data"):
		s.encrypted = true
		return s.copy(&p.Body, in)
	case !s.opts.Thorough || !strings.HasPrefix(p.mediaType, "multipart/") || params.boundary() == "":
		return s.pass(&p.Body, in, "it has a part of type "+p.mediaType)
	}
	outer := s.looking
	p.Boundary, s.looking = params.boundary(), true
	err := s.multipart(in, p, depth)
	s.looking = outer
	p.prune() // to one piece, since nothing in it was taken
	return err
}

func (s *splitter) multipart(in *scanner, p *part, depth int) error {
	p.Kind = kindMultipart
	defaultType := "text/plain"
	if p.mediaType == "multipart/digest" {
		defaultType = "message/rfc822"
	}
	defer func() {
		if p.Body.size()+p.Trail.size() > maxAside {
			s.withhold("much of a multipart stands outside its parts")
		}
	}()
	level := len(in.open)
	in.push(p.Boundary)
	if err := s.copy(&p.Body, in); err != nil {
		return err
	}
	for in.next.depth == level && !in.next.closing && s.parts < maxParts {
		s.parts++
		child := &part{}
		p.Parts = append(p.Parts, child)
		if err := s.write(&child.Lead, in.takeDelimiter()); err != nil {
			return err
		}
		h, err := s.header(in, child)
		if h != nil {
			err = s.content(in, child, h, defaultType, depth+1)
		}
		if err != nil {
			return err
		}
	}
	if in.next.depth != level { // never closed
		in.pop()
		return nil
	}
	rest := &p.Trail
	if !in.next.closing {
		// Too many parts. The rest, with the closing delimiter, counts as one more.
		s.withhold("it has too many parts")
		unread := &part{}
		p.Parts, p.Boundary, rest = append(p.Parts, unread), "", &unread.Lead
	}
	if err := s.write(rest, in.takeDelimiter()); err != nil {
		return err
	}
	in.pop()
	return s.copy(rest, in)
}

func (s *splitter) attached(in *scanner, p *part, depth int) error {
	root := &part{}
	split := func(in *scanner) error {
		h, err := s.header(in, root)
		if h == nil {
			return err
		}
		return s.message(in, root, h, depth+1)
	}
	if p.Encoding == identity {
		p.Kind, p.Parts = kindMessage, []*part{root}
		return split(in)
	}
	// RFC 2046 §5.2.1 forbids encoding an attached message, but webmail does it.
	if s.encodedDepth < maxEncodedDepth {
		s.encodedDepth++
		err := split(newScanner(p.Encoding.decode(io.TeeReader(in, s.to(&p.Body)), strict)))
		s.encodedDepth--
		if err == nil {
			p.Kind, p.Parts = kindMessage, []*part{root}
			return s.copy(&p.Body, in)
		} else if !errors.Is(err, errDamaged) {
			return err
		}
	}
	s.withhold("an attached message cannot be read")
	return s.copy(&p.Body, in)
}
