package rewrite

// Two kinds of message are taken out whole, as an .eml file. One is an attached message that is still large without
// its own large files. The other is signed or encrypted mail, which any change would break: its base message is a
// cover mail, with a link to the original.
//
// Neither is known before its end, so both are recorded while they are split as usual. They stay in the skeleton too,
// and bulk is written from there.

import (
	"cmp"
	"strings"

	"cmmail/internal/media/sniff"
)

// coverText opens the body of a cover mail.
const coverText = `This message is signed or encrypted. Because of its size, it comes as a download.

Download the file below and open it with your mail program. It is the whole
message with its attachments, so your program can check its signature or
decrypt it as usual.

`

var separatorRemover = strings.NewReplacer("/", "-", `\`, "-")

// IsCover reports whether the one file that was taken out is the whole message, so that a base message is a cover mail.
func (l *Layout) IsCover() bool {
	return l.Root.Cover
}

// addToRecordings gives the open recordings what has been written to the skeleton.
func (s *splitter) addToRecordings(b []byte) error {
	if err := s.original.add(b); err != nil {
		return err
	}
	return s.attached.add(b)
}

// noteSigned records that the current part is signed or encrypted. That counts only for the outer message.
func (s *splitter) noteSigned() {
	if s.attachedDepth == 0 && !s.readOnly {
		s.signed = true
	}
}

// noteSignedWhole is noteSigned for a part that shows that the files after it are protected too.
func (s *splitter) noteSignedWhole() {
	if s.attachedDepth == 0 && !s.readOnly {
		s.signed = true
		s.keepsFiles = true
	}
}

// noteReport records that the current part is a delivery report or a read receipt. If it is in the outer message, a
// program must be able to read that as it is.
func (s *splitter) noteReport() {
	if s.attachedDepth == 0 {
		s.isReport = true
	}
}

// outerMessage splits the body of the outer message, and covers it if it is signed or encrypted, and large.
func (s *splitter) outerMessage(m *Message) error {
	root := s.layout.Root
	if s.opts.OtherFiles == 0 || s.opts.KeepBcc || s.opts.NoCover {
		return s.message(m.body, root, m.Header, 0)
	}
	shown := m.Header.without(blindFields...)
	s.original = s.record(shown)
	defer func() {
		s.original.discard()
		s.original = nil
	}()
	if err := s.message(m.body, root, m.Header, 0); err != nil {
		return err
	}
	if !s.signed || s.isReport || s.remainingSize(root) < s.opts.OtherFiles {
		return nil
	}

	largest := root.largestMedia()
	body, err := s.putBackAll(root)
	if err != nil {
		return err
	}
	if err := s.takeWhole(root, s.original, int64(len(shown)), body); err != nil {
		return err
	}
	root.Body = body
	root.Cover = true
	root.extracted.Name = messageName(m.Header)
	root.extracted.LargestInside = largest
	s.layout.Withheld = ""
	s.layout.Encrypted = false
	return nil
}

// attachedMessage splits an attached message, and takes it out whole if that leaves it large. Only the outermost is
// recorded, so that nesting does not multiply the work.
func (s *splitter) attachedMessage(in *scanner, p *part, h *Header, depth int) error {
	s.attachedDepth++
	defer func() { s.attachedDepth-- }()
	if s.attachedDepth > 1 || !s.takesFiles() {
		return s.splitAttached(in, p, depth)
	}

	s.attached = s.record("")
	defer func() {
		s.attached.discard()
		s.attached = nil
	}()
	before := *s.layout
	if err := s.splitAttached(in, p, depth); err != nil {
		return err
	}
	if p.Kind != kindMessage {
		return nil
	}
	inner := p.Parts[0]
	if s.remainingSize(inner) < s.opts.OtherFiles || !s.wantsSize(inner.bulkSize(), s.opts.OtherFiles) {
		return nil
	}

	largest := inner.largestMedia()
	body, err := s.putBackAll(inner)
	if err != nil {
		return err
	}
	var content spans
	content.add(inner.Header...)
	content.add(body...)
	if err := s.takeWhole(p, s.attached, 0, content); err != nil {
		return err
	}
	if p.Encoding == encodingIdentity {
		p.Body = content
	}
	p.extracted.Name = attachedName(h, inner.name)
	p.extracted.LargestInside = largest
	s.layout.Withheld = before.Withheld
	s.layout.Encrypted = before.Encrypted
	s.layout.Marked = before.Marked
	return nil
}

// remainingSize returns the size of a part without the files that will stay out of it.
func (s *splitter) remainingSize(p *part) int64 {
	if p.Kind == kindMedia && p.extracted.Size >= s.minMediaSize() {
		return 0
	}
	size := p.Lead.size() + p.Header.size() + p.Trail.size()
	if p.Media != nil {
		size += p.Media.encodedSize()
	}
	if !p.isEncodedMessage() {
		size += p.Body.size()
	}
	for _, child := range p.Parts {
		size += s.remainingSize(child)
	}
	return size
}

// largestMedia returns the size of the largest audio or video that has been taken out of a part, or 0.
func (p *part) largestMedia() int64 {
	var largest int64
	for _, each := range p.mediaParts() {
		file := each.extracted
		largest = max(largest, file.LargestInside)
		if file.Type != sniff.OtherType {
			largest = max(largest, file.Size)
		}
	}
	return largest
}

// putBackAll puts back every file in a part, and returns where all that follows its header is in the skeleton.
func (s *splitter) putBackAll(p *part) (spans, error) {
	for _, media := range p.mediaParts() {
		if err := s.putBack(media); err != nil {
			return nil, err
		}
	}
	flat := *p
	flat.prune()
	return flat.Body, nil
}

// takeWhole makes p a file whose content is cut from a recording.
func (s *splitter) takeWhole(p *part, from *recording, prefixSize int64, content spans) error {
	blob, err := from.cut(prefixSize, content)
	if err != nil {
		return err
	}
	s.blobs[blob] = true
	file := &Media{Type: sniff.OtherType, Size: prefixSize + content.size(), MayHoldMedia: true, Blob: blob}
	*p = part{
		Kind:      kindMedia,
		Lead:      p.Lead,
		Header:    p.Header,
		Media:     &regularLines{},
		Body:      p.Body,
		Encoding:  p.Encoding,
		ID:        p.ID,
		searched:  true,
		suspicion: "an attached message cannot be taken out",
		extracted: file,
	}
	return nil
}

// messageName returns a file name for a message.
func messageName(h *Header) string {
	return cmp.Or(CleanName(separatorRemover.Replace(truncate(h.Text("Subject"), maxName/2))), "message") + ".eml"
}

// attachedName returns the name that a part's header gives an attached message, or else its own. Some clients leave
// the extension out, and a saved file needs it.
func attachedName(h *Header, own string) string {
	name := cmp.Or(fileName(h), own, "message")
	if strings.HasSuffix(strings.ToLower(name), ".eml") {
		return name
	}
	return CleanName(name + ".eml")
}
