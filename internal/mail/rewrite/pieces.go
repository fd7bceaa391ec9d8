package rewrite

import (
	"bytes"
	"cmp"
	"io"
	"path"
	"regexp"
	"slices"
	"strings"

	"golang.org/x/net/html"
)

// A Piece is a part of a message that has SMIL, which may name it.
type Piece struct {
	Header   spans    `json:"header"`
	Body     spans    `json:"body,omitempty"`
	Encoding encoding `json:"encoding,omitempty"`
	// Media is its index if it was taken out. Its content is then not in the skeleton.
	Media *int `json:"media,omitempty"`
}

// presentedField marks a base message whose SMIL has its link already. The pieces are still
// attached, and the next system would make another.
const presentedField = "CM-Presented"

var smilOpening = regexp.MustCompile(`(?s)^\W{0,3}(<\?.*?\?>|<!--.*?-->|<!DOCTYPE[^>]*>|\s)*<smil[\s>]`)

// isSMIL goes by the label, or else by the start of an attachment.
func (p *part) isSMIL(head []byte) bool {
	return strings.HasPrefix(p.mediaType, "application/smil") || (!p.inline && bytes.Contains(head, []byte("<smil")) && smilOpening.Match(head))
}

// findPieces returns the first SMIL part, and then all other parts of its message, the nearest first.
func findPieces(p *part) (pieces []Piece, whole bool) {
	if p.smil {
		return []Piece{p.piece()}, false
	}
	for i, child := range p.Parts {
		if pieces, whole = findPieces(child); pieces == nil {
			continue
		}
		for _, other := range slices.Concat(p.Parts[:i], p.Parts[i+1:]) {
			if !whole {
				pieces = other.addLeaves(pieces)
			}
		}
		if p.isArmored() {
			return nil, false
		}
		return pieces, whole || p.Kind == kindMessage
	}
	return nil, false
}

func (p *part) addLeaves(pieces []Piece) []Piece {
	if p.leaf {
		return append(pieces, p.piece())
	}
	for i := 0; p.Kind == kindMultipart && i < len(p.Parts); i++ {
		pieces = p.Parts[i].addLeaves(pieces)
	}
	return pieces
}

func (p *part) piece() Piece {
	if p.Kind == kindMedia {
		return Piece{Header: slices.Clone(p.Header), Media: new(p.Media.Index)}
	}
	return Piece{Header: slices.Clone(p.Header), Body: slices.Clone(p.Body), Encoding: p.Encoding}
}

// Open returns the decoded content of a piece that was not taken out.
func (p Piece) Open(skeleton io.ReaderAt) io.Reader {
	return p.Encoding.decode(p.Body.reader(skeleton), lenient)
}

// A Label is what a piece's header says of it.
type Label struct {
	Name                         string
	id, location, mediaType, set string
}

// Label reads a piece's header.
func (p Piece) Label(skeleton io.ReaderAt) (Label, error) {
	h, err := (&part{Header: p.Header}).header(skeleton)
	mediaType, params := parseParams(h.Get("Content-Type"))
	location := clip(strings.Trim(h.Text("Content-Location"), `"`), 2000)
	return Label{
		Name: CleanName(cmp.Or(fileName(h), location)), id: clip(contentID(h.Get("Content-ID")), 2000), location: location,
		mediaType: clip(cmp.Or(mediaType, "text/plain"), 100), set: clip(token(params.get("charset")), 100),
	}, err
}

// Find returns the index of the label that a reference means, or -1. RFC 2557 §8.2 allows a
// Content-ID or a Content-Location. Phones and authoring tools also write bare ids and file names.
func Find(labels []Label, reference string) int {
	decoded := string(unescape(reference, '%'))
	if len(decoded) > 4 && strings.EqualFold(decoded[:4], "cid:") {
		decoded = contentID(decoded[4:])
	}
	local := !strings.Contains(decoded, ":") && !strings.HasPrefix(decoded, "/") && !strings.Contains(decoded, "../")
	for _, means := range []func(Label) bool{
		func(l Label) bool { return l.location == reference || l.location == decoded || l.id == decoded },
		func(l Label) bool { return local && l.Name == path.Base(decoded) },
		func(l Label) bool { return local && strings.EqualFold(l.Name, path.Base(decoded)) },
		func(l Label) bool { return local && l.id == strings.TrimSuffix(decoded, path.Ext(decoded)) },
	} {
		if i := slices.IndexFunc(labels, means); i >= 0 && decoded != "" {
			return i
		}
	}
	return -1
}

// IsText reports whether a piece is labelled as a text to read, which a vCard is not.
func (l Label) IsText() bool {
	return l.mediaType == "text/plain" || l.mediaType == "text/html" || strings.EqualFold(path.Ext(l.Name), ".txt")
}

// Text returns up to limit bytes of what a text says, in UTF-8 and without markup.
func (l Label) Text(content io.Reader, limit int64) (string, error) {
	raw, err := io.ReadAll(io.LimitReader(content, 20*limit))
	text := toUTF8(l.set, raw)
	if l.mediaType == "text/html" {
		text = withoutMarkup(text)
	}
	lines := strings.Split(strings.TrimPrefix(text, "\uFEFF"), "\n")
	for i, line := range lines {
		lines[i] = printable(line)
	}
	return clip(strings.TrimSpace(strings.Join(lines, "\n")), int(limit)), err
}

func withoutMarkup(page string) string {
	var words []string
	z := html.NewTokenizer(strings.NewReader(page))
	for last := (html.Token{}); z.Next() != html.ErrorToken; {
		tok := z.Token()
		if tok.Type == html.TextToken && (last.Type != html.StartTagToken || !slices.Contains(rawTextElements, last.Data)) {
			words = append(words, strings.Fields(tok.Data)...)
		}
		last = tok
	}
	return strings.Join(words, " ")
}
