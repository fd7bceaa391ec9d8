package rewrite

import (
	"bytes"
	"errors"
	"hash/fnv"
	"io"
	"regexp"
	"slices"
	"strings"

	"golang.org/x/net/html"

	"cmmail/internal/media/sniff"
)

const (
	// maxShown bounds the references that are remembered.
	maxShown = 10_000
	// maxReferenceSize is more bytes than the name of a part has. A longer URL holds its picture itself.
	maxReferenceSize = 8 << 10
	// maxUnparsed is how many bytes of HTML are set aside unparsed. Only mail with a large file needs them parsed.
	maxUnparsed = 128 << 10
)

// embeddingAttributes hold the URL of something that is shown in the page.
var embeddingAttributes = []string{"background", "data", "lowsrc", "poster", "src"}

var playerElements = []string{"audio", "source", "video"}

// looseReference matches a URL in CSS, and a "cid:" URL in markup that is not parsed, such as Outlook's conditional
// comments.
var looseReference = regexp.MustCompile(`(?i)url\(\s*["']?([^"')]+)|(cid:[^\s"'<>()]+)`)

// shownParts remembers what the HTML of a message shows, by Content-ID or Content-Location (RFC 2557 §8.2).
type shownParts struct {
	keys map[uint64]bool
	// incomplete says that some HTML could not be read, so that any picture may be shown.
	incomplete bool

	unparsed     []page
	unparsedSize int
}

// A page is an HTML part as it came.
type page struct {
	raw      []byte
	encoding encoding
	charset  string
}

// copyLeaf copies a part that stays attached. If it is HTML, that notes what it shows.
func (s *splitter) copyLeaf(in *scanner, p *part, h *Header) error {
	if s.opts.OtherFiles == 0 || p.mediaType != "text/html" {
		return s.copy(&p.Body, in)
	}
	raw, whole, err := in.window()
	if err != nil {
		return err
	}
	_, params := parseParams(h.Get("Content-Type"))
	charset := token(params.get("charset"))

	shown := &s.shown
	if whole && shown.unparsedSize+len(raw) <= maxUnparsed {
		shown.unparsed = append(shown.unparsed, page{raw: slices.Clone(raw), encoding: p.Encoding, charset: charset})
		shown.unparsedSize += len(raw)
		return s.copy(&p.Body, in)
	}
	// The tokenizer holds a whole tag, for as long as the sender takes to end it.
	if err := in.meter(maxHTMLToken); err != nil {
		return err
	}
	source := &watchedReader{r: io.TeeReader(in, s.writerTo(&p.Body))}
	shown.parse(p.Encoding.decode(source, lenient), charset)
	if source.err != nil {
		return source.err
	}
	return s.copy(&p.Body, in)
}

// putBackShown puts back the files of a message that its HTML shows. Media is not among them, because a link takes
// the place of its player.
func (s *splitter) putBackShown(root *part) error {
	for _, p := range root.mediaParts() {
		if p.extracted.Type != sniff.OtherType || !s.shown.has(p) {
			continue
		}
		if err := s.putBack(p); err != nil {
			return err
		}
	}
	return nil
}

func (s *shownParts) has(p *part) bool {
	if p.ID == "" && p.location == "" {
		return false
	}
	for _, page := range s.unparsed {
		s.parse(page.encoding.decode(bytes.NewReader(page.raw), lenient), page.charset)
	}
	s.unparsed = nil

	if s.incomplete && strings.HasPrefix(p.mediaType, "image/") {
		return true
	}
	return (p.ID != "" && s.keys[referenceKey(p.ID)]) || (p.location != "" && s.keys[referenceKey(p.location)])
}

// parse adds the references of a page.
func (s *shownParts) parse(r io.Reader, charset string) {
	if wideCharset.MatchString(charset) {
		decoded, err := charsetReader(charset, r)
		if err != nil {
			s.incomplete = true
			return
		}
		r = decoded
	}
	tokenizer := html.NewTokenizer(r)
	tokenizer.SetMaxBuf(maxHTMLToken)
	inRawText := false
	for tokenizer.Next() != html.ErrorToken {
		tok := tokenizer.Token()
		if tok.Type == html.CommentToken || (tok.Type == html.TextToken && inRawText) {
			s.addLoose(tok.Data)
		}
		inRawText = tok.Type == html.StartTagToken && slices.Contains(rawTextElements, tok.Data)
		s.addTag(tok)
	}
	if !errors.Is(tokenizer.Err(), io.EOF) {
		s.incomplete = true
	}
}

func (s *shownParts) addTag(tok html.Token) {
	// Apple Mail marks the place of any attachment with such an object, and shows only an icon there.
	if slices.Contains(tok.Attr, html.Attribute{Key: "type", Val: "application/x-apple-msg-attachment"}) {
		return
	}
	for _, attr := range tok.Attr {
		// What a hyperlink leads to is not shown, but a style sheet or a picture in SVG is.
		isEmbeddingHref := strings.HasSuffix(attr.Key, "href") && tok.Data != "a" && tok.Data != "area"
		switch {
		case attr.Key == "src" && slices.Contains(playerElements, tok.Data):
			// A link takes the place of the player, even if the format is not one that we know.
		case slices.Contains(embeddingAttributes, attr.Key) || isEmbeddingHref:
			s.add(attr.Val)
		case attr.Key == "srcset":
			for word := range strings.FieldsSeq(strings.ReplaceAll(attr.Val, ",", " ")) {
				s.add(word)
			}
		case attr.Key == "style":
			s.addLoose(attr.Val)
		}
	}
}

func (s *shownParts) addLoose(text string) {
	for _, groups := range looseReference.FindAllStringSubmatch(text, maxShown) {
		s.add(groups[1] + groups[2])
	}
}

func (s *shownParts) add(url string) {
	if len(url) > maxReferenceSize {
		return
	}
	if len(s.keys) >= maxShown {
		s.incomplete = true
		return
	}
	if s.keys == nil {
		s.keys = map[uint64]bool{}
	}
	s.keys[referenceKey(url)] = true
}

// referenceKey hashes the last segment of a URL or a Content-ID. That is the same however the URL is resolved, and a
// false match only leaves a file attached.
func referenceKey(url string) uint64 {
	url, _, _ = strings.Cut(url, "#")
	url = strings.Join(strings.Fields(string(unescape(url, '%'))), "")
	url = strings.Trim(url, `"<>/`)
	url = strings.TrimPrefix(url[strings.LastIndexAny(url, `/\:`)+1:], "<")
	hash := fnv.New64a()
	hash.Write([]byte(strings.ToLower(url)))
	return hash.Sum64()
}
