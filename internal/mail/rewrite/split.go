package rewrite

import (
	"errors"
	"io"
	"strings"

	"cmmail/internal/media/sniff"
)

// Past these limits the rest of a message is passed on unread.
const (
	maxDepth      = 100
	maxParts      = 10_000
	maxPartHeader = 1 << 20
	// Each encoded attached message is written to the skeleton twice, so nesting them multiplies its size.
	maxEncodedDepth = 3
)

// maxOutsideParts is more bytes than the preamble and epilogue of an ordinary multipart have together.
const maxOutsideParts = 4 << 10

// A splitter walks the MIME tree of one message, and builds its layout.
type splitter struct {
	opts   Options
	layout *Layout

	skeleton io.Writer
	written  int64 // bytes of the skeleton

	parts        int           // how many have been read
	encodedDepth int           // how many encoded attached messages enclose the current part
	readOnly     bool          // the current part is inside an opaque one, so nothing may be extracted
	blobs        map[Blob]bool // those that were made, and neither discarded nor given to the caller

	// The other fields are for Options.OtherFiles.
	attachedDepth int  // how many attached messages enclose the current part
	signed        bool // the outer message has a signed or encrypted part
	isReport      bool // the outer message has a delivery report or a read receipt
	keepsFiles    bool // the outer message is protected as a whole, so no file may be taken from it
	shown         shownParts
	original      *recording // of the outer message, in case it needs a cover
	attached      *recording // of the attached message that is being read
}

func newSplitter(skeleton io.Writer, opts Options) *splitter {
	return &splitter{opts: opts, layout: &Layout{Root: &part{}}, skeleton: skeleton, blobs: map[Blob]bool{}}
}

// split reads the whole of a message into the skeleton and the blobs.
func (s *splitter) split(m *Message) error {
	root := s.layout.Root
	if err := s.write(&root.Header, []byte(m.Header.String())); err != nil {
		return err
	}
	if s.opts.OnToken != nil {
		m.body.search = newSearch(s.opts.OnToken)
		defer m.body.search.finish()
		m.body.search.add([]byte(m.Header.String()))
	}
	if !m.Header.wellFormed() || s.opts.MaxMedia <= 0 {
		return s.passUnread(&root.Body, m.body, "its header cannot be read")
	}
	if err := s.outerMessage(m); err != nil {
		return err
	}
	return s.putBackSmall(root)
}

// write appends b to the skeleton, and adds its place to dst.
func (s *splitter) write(dst *spans, b []byte) error {
	n, err := s.skeleton.Write(b)
	dst.add(span{s.written, int64(n)})
	s.written += int64(n)
	if err != nil {
		return err
	}
	return s.addToRecordings(b)
}

// A spanWriter appends to a splitter's skeleton, and adds the places to dst.
type spanWriter struct {
	splitter *splitter
	dst      *spans
}

func (s *splitter) writerTo(dst *spans) io.Writer {
	return spanWriter{splitter: s, dst: dst}
}

func (w spanWriter) Write(b []byte) (int, error) {
	return len(b), w.splitter.write(w.dst, b)
}

// copy moves what is left of the current part to the skeleton.
func (s *splitter) copy(dst *spans, in *scanner) error {
	for {
		b, last, err := in.window()
		if err != nil {
			return err
		}
		in.skip(len(b))
		if err := s.write(dst, b); err != nil {
			return err
		}
		if last {
			return nil
		}
	}
}

// passUnread copies what cannot be searched for media, and records the reason.
func (s *splitter) passUnread(dst *spans, in *scanner, reason string) error {
	s.withhold(reason)
	return s.copy(dst, in)
}

// withhold records why media may remain in the message. The first reason is kept, and "" is none.
func (s *splitter) withhold(reason string) {
	if s.layout.Withheld == "" {
		s.layout.Withheld = reason
	}
}

// message splits the content of the outer message or of an attached one. A message that turns out to be signed or
// encrypted with inline OpenPGP gets its media back.
func (s *splitter) message(in *scanner, root *part, h *Header, depth int) error {
	// This is read first, so that the headers of nested messages need not all stay in memory.
	isPresented := h.Get(presentedField) != ""
	if err := s.content(in, root, h, "text/plain", depth); err != nil {
		return err
	}
	if isPresented {
		root.walk(func(p *part) { p.smil = false })
	}
	if !root.isArmored() {
		return s.putBackShown(root)
	}
	for _, p := range root.mediaParts() {
		if p.extracted.Type != sniff.OtherType {
			s.withhold("its text is signed or encrypted with inline OpenPGP")
		}
		if err := s.putBack(p); err != nil {
			return err
		}
	}
	return nil
}

// header reads a part's header. If that is too large, it passes the whole part on and returns nil.
func (s *splitter) header(in *scanner, p *part) (*Header, error) {
	raw, fits, err := in.header(maxPartHeader, headerOptional)
	if err != nil {
		return nil, err
	}
	if err := s.write(&p.Header, raw); err != nil {
		return nil, err
	}
	if !fits {
		return nil, s.passUnread(&p.Body, in, "a part's header is too large")
	}
	return parseHeader(string(raw)), nil
}

// content splits what follows a part's header, in the way that its type calls for.
func (s *splitter) content(in *scanner, p *part, h *Header, defaultType string, depth int) error {
	mediaType, params := parseParams(h.Get("Content-Type"))
	if !strings.Contains(mediaType, "/") {
		mediaType = defaultType
	}
	// Some gateways lose the type of S/MIME, which its name then stands for (RFC 8551 §3.10).
	if mediaType == "application/octet-stream" && strings.EqualFold(fileName(h), "smime.p7m") {
		s.noteSignedWhole()
	}
	encodingName := token(h.Get("Content-Transfer-Encoding"))
	enc, known := encodings[encodingName]
	if encodingName == "binary" {
		s.layout.Binary = true
	}
	p.mediaType = mediaType
	p.Encoding = enc
	p.ID = contentID(h.Get("Content-ID"))

	switch {
	case !known || depth > maxDepth:
		return s.passUnread(&p.Body, in, "a part has an unknown encoding, or is nested too deeply")
	case opaqueTypes[mediaType] != 0:
		return s.opaque(in, p, h, depth)
	case strings.HasPrefix(mediaType, "multipart/"):
		p.Boundary = params.boundary()
		if p.Boundary == "" {
			return s.passUnread(&p.Body, in, "a multipart has no boundary")
		}
		p.start = contentID(params.get("start"))
		return s.multipart(in, p, depth)
	case isAttachedMessage(mediaType, h):
		return s.attachedMessage(in, p, h, depth)
	default:
		return s.leaf(in, p, h)
	}
}

func isAttachedMessage(mediaType string, h *Header) bool {
	if mediaType == "application/octet-stream" {
		return strings.HasSuffix(strings.ToLower(fileName(h)), ".eml")
	}
	return mediaType == "message/rfc822" || mediaType == "message/global"
}

func (s *splitter) multipart(in *scanner, p *part, depth int) error {
	p.Kind = kindMultipart
	defaultType := "text/plain"
	if p.mediaType == "multipart/digest" {
		defaultType = "message/rfc822"
	}

	level := in.push(p.Boundary)
	if err := s.copy(&p.Body, in); err != nil {
		return err
	}
	for in.next.level == level && !in.next.closing && s.parts < maxParts {
		if err := s.nextChild(in, p, defaultType, depth+1); err != nil {
			return err
		}
	}
	if err := s.endMultipart(in, p, level); err != nil {
		return err
	}

	if p.Body.size()+p.Trail.size() > maxOutsideParts {
		s.withhold("much of a multipart stands outside its parts")
	}
	return nil
}

// nextChild splits the part that starts at the next delimiter, and adds it to parent.
func (s *splitter) nextChild(in *scanner, parent *part, defaultType string, depth int) error {
	if err := in.meter(partCost); err != nil {
		return err
	}
	s.parts++
	child := &part{parentType: parent.mediaType}
	parent.Parts = append(parent.Parts, child)
	if err := s.write(&child.Lead, in.takeDelimiter()); err != nil {
		return err
	}
	h, err := s.header(in, child)
	if err != nil || h == nil {
		return err
	}
	return s.content(in, child, h, defaultType, depth)
}

// endMultipart copies what follows the last part that was read.
func (s *splitter) endMultipart(in *scanner, p *part, level int) error {
	if in.next.level != level {
		// The multipart has no closing delimiter.
		in.pop()
		return nil
	}
	rest := &p.Trail
	if !in.next.closing {
		// The parts past the limit, with the closing delimiter, count as one more part.
		s.withhold("it has too many parts")
		unread := &part{}
		p.Parts = append(p.Parts, unread)
		p.Boundary = ""
		rest = &unread.Lead
	}
	if err := s.write(rest, in.takeDelimiter()); err != nil {
		return err
	}
	in.pop()
	return s.copy(rest, in)
}

func (s *splitter) splitAttached(in *scanner, p *part, depth int) error {
	const unreadable = "an attached message cannot be read"
	if p.Encoding == encodingIdentity {
		return s.innerMessage(in, p, depth)
	}

	// RFC 2046 §5.2.1 forbids encoding an attached message, but webmail does it.
	if s.encodedDepth >= maxEncodedDepth {
		return s.passUnread(&p.Body, in, unreadable)
	}
	if err := in.meter(decoderCost); err != nil {
		return err
	}
	decoded := p.Encoding.decode(io.TeeReader(in, s.writerTo(&p.Body)), strict)
	s.encodedDepth++
	err := s.innerMessage(newScanner(decoded, in.meter), p, depth)
	s.encodedDepth--
	if errors.Is(err, errDamaged) {
		return s.passUnread(&p.Body, in, unreadable)
	}
	if err != nil {
		return err
	}
	return s.copy(&p.Body, in)
}

// innerMessage splits the decoded message in p. Only on success does the message become p's child.
func (s *splitter) innerMessage(in *scanner, p *part, depth int) error {
	root := &part{}
	h, err := s.header(in, root)
	if err != nil {
		return err
	}
	if h != nil {
		if s.attached != nil && s.attachedDepth == 1 {
			root.name = messageName(h)
		}
		if err := s.message(in, root, h, depth+1); err != nil {
			return err
		}
	}
	p.Kind = kindMessage
	p.Parts = []*part{root}
	return nil
}
