package rewrite

import (
	"bytes"
	"io"
	"regexp"
	"strings"
	"unicode/utf8"

	"cmmail/internal/mail/linkscan"
	"cmmail/internal/media/sniff"
)

// maxMarked bounds Layout.Marked.
const maxMarked = 100

var (
	// armorStart matches inline OpenPGP at the start of a line, or after an HTML tag.
	armorStart = regexp.MustCompile(`(?m)(^|<\w[^<>]*>)-----BEGIN PGP (SIGNED )?MESSAGE-----`)
	// mediaExtension matches the names of audio and video files, including formats that sniff does not know.
	mediaExtension = regexp.MustCompile(`(?i)\.(au|snd|ul|al|gsm|ac3|eac3|dts|wv|ape|w64|ra|rm|rmvb|dss|ds2|qcp|` +
		`flv|mxf|dv|h264|h265|hevc|m2v|mp3|mp4|m4a|mov|wav)$`)
	mediaDataURL = regexp.MustCompile(`(?i)["']data:(audio|video)/`)
)

// leaf extracts a part if it looks like media or is a large file, and copies it if not.
func (s *splitter) leaf(in *scanner, p *part, h *Header) error {
	p.leaf = true
	raw, whole, err := in.window()
	if err != nil {
		return err
	}
	// A decoding error does not matter yet, because the window may end anywhere.
	head, _ := io.ReadAll(io.LimitReader(p.Encoding.decode(bytes.NewReader(raw), lenient), sniff.HeadSize))

	isCandidate := sniff.Candidate(head)
	if s.opts.Thorough && mayBeMedia(p.mediaType, fileName(h), head) {
		p.suspicion = "it has audio or video in a form that this server does not know"
	}
	if isCandidate && s.mayExtract(p, whole && int64(len(raw)) < s.minSize()) {
		return s.candidate(in, p, h, head)
	}

	if strings.HasPrefix(p.mediaType, "text/") {
		s.noteText(p, h, head)
		listLinks := s.opts.Passages && p.inline && !isCandidate && !s.readOnly
		s.searchText(p.Encoding, raw, whole, listLinks)
	}
	p.smil = !isCandidate && p.isSMIL(head)
	if s.opts.OtherFiles > 0 && !isCandidate && !p.smil && p.isFile(h) {
		return s.otherFile(in, p, h)
	}
	s.noteAttached(p)
	return s.copyLeaf(in, p, h)
}

// mayExtract reports whether to extract a part that starts as media does. If not, it records why.
func (s *splitter) mayExtract(p *part, tooSmall bool) bool {
	if p.Encoding == encodingIdentity {
		s.layout.Binary = true
	}
	switch {
	case s.readOnly:
		s.withhold("it is signed, or a report")
		return false
	case len(s.blobs) >= s.opts.MaxMedia:
		s.withhold("it has too many files")
		return false
	default:
		return !tooSmall
	}
}

// candidate extracts a part whose decoded content starts with head, as media does.
func (s *splitter) candidate(in *scanner, p *part, h *Header, head []byte) error {
	if err := s.extract(in, p, h); err != nil {
		return err
	}
	if p.Kind != kindMedia && strings.HasPrefix(p.mediaType, "text/") {
		s.noteText(p, h, head)
		s.layout.MayLink = s.opts.Links // The text has gone by unsearched.
	}
	return nil
}

// noteText classifies a text part, and notes inline OpenPGP in a body of the outer message.
func (s *splitter) noteText(p *part, h *Header, head []byte) {
	p.classifyText(h, head)
	if p.inline && p.armored {
		s.noteSignedWhole()
	}
}

// mayBeMedia judges a part that was not extracted by its type and name. Source code that is labelled as video still
// counts as text.
func mayBeMedia(mediaType, name string, head []byte) bool {
	if mediaType == "text/html" && mediaDataURL.Match(head) {
		return true
	}
	hasMediaType := strings.HasPrefix(mediaType, "audio/") || strings.HasPrefix(mediaType, "video/")
	if !hasMediaType && !mediaExtension.MatchString(name) {
		return false
	}
	return len(head) > 0 && !looksLikeText(head)
}

// looksLikeText reports whether head is lines of UTF-8. The last line may be cut inside a character.
func looksLikeText(head []byte) bool {
	lastLineEnd := bytes.LastIndexByte(head, '\n')
	return lastLineEnd >= 0 && utf8.Valid(head[:lastLineEnd]) && bytes.IndexByte(head, 0) < 0
}

// classifyText records what arrange needs to know of a text part, whose decoded content starts with head.
func (p *part) classifyText(h *Header, head []byte) {
	// Text such as "Note: see this", with no header above it, parses as a header.
	isRealHeader := h.end != "" || len(h.fields) == 0 || h.Get("Content-Type") != ""
	p.readable = h.wellFormed() && isRealHeader
	p.inline = p.readable && token(h.Get("Content-Disposition")) != "attachment" && fileName(h) == ""
	p.armored = bytes.Contains(head, []byte("-----BEGIN PGP")) && armorStart.Match(head)
}

// searchText looks for links in the first window of a text, as far as the options need it. whole says that the
// window holds all of the text. With listLinks, those that mark a passage are added to Layout.Marked.
func (s *splitter) searchText(enc encoding, raw []byte, whole, listLinks bool) {
	if s.opts.Links && !whole {
		s.layout.MayLink = true
	}
	undecided := s.opts.Links && !s.layout.MayLink
	if !undecided && !listLinks {
		return
	}

	text, _ := io.ReadAll(enc.decode(bytes.NewReader(raw), lenient))
	matches := linkscan.Find(text)
	if undecided {
		// A zero byte suggests UTF-16, which linkscan cannot search.
		s.layout.MayLink = len(matches) > 0 || bytes.IndexByte(text, 0) >= 0
	}
	if !listLinks {
		return
	}
	for _, match := range matches {
		if marksPassage(match) && len(s.layout.Marked) < maxMarked {
			s.layout.Marked = append(s.layout.Marked, strings.Clone(match.URL))
		}
	}
}

// marksPassage reports whether a link names a passage, and stands in the sender's own words and not in a quote.
func marksPassage(match linkscan.Match) bool {
	return match.End > 0 && !match.Quoted
}
