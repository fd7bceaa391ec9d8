package rewrite

import (
	"cmp"
	"io"
	"path"
	"slices"
	"strings"
)

// markupFactor is how many bytes of a text are read for each one that is wanted, since most may be markup.
const markupFactor = 20

// A Label is what a piece's header says of it.
type Label struct {
	Name string

	id        string // the Content-ID
	location  string // the Content-Location
	mediaType string
	charset   string
}

// Label reads a piece's header.
func (p Piece) Label(skeleton io.ReaderAt) (Label, error) {
	h, err := readHeader(p.Header, skeleton)
	if err != nil {
		return Label{}, err
	}
	mediaType, params := parseParams(h.Get("Content-Type"))
	location := strings.Trim(h.Text("Content-Location"), `"`)
	return Label{
		Name:      CleanName(cmp.Or(fileName(h), location)),
		id:        contentID(h.Get("Content-ID")),
		location:  location,
		mediaType: truncate(cmp.Or(mediaType, "text/plain"), maxTokenSize),
		charset:   truncate(token(params.get("charset")), maxTokenSize),
	}, nil
}

// Find returns the index of the label that a reference means, or -1. RFC 2557 §8.2 allows a Content-ID or a
// Content-Location. Phones and authoring tools also write bare ids and file names.
func Find(labels []Label, reference string) int {
	const scheme = "cid:"
	target := string(unescape(reference, '%'))
	if len(target) > len(scheme) && strings.EqualFold(target[:len(scheme)], scheme) {
		target = contentID(target[len(scheme):])
	}
	if target == "" {
		return -1
	}

	exact := slices.IndexFunc(labels, func(l Label) bool {
		return l.location == reference || l.location == target || l.id == target
	})
	if exact >= 0 {
		return exact
	}
	leavesMessage := strings.Contains(target, ":") || strings.HasPrefix(target, "/") || strings.Contains(target, "../")
	if leavesMessage {
		return -1
	}
	return findByName(labels, target)
}

// findByName returns the index of the label that a relative path most likely means, or -1.
func findByName(labels []Label, target string) int {
	name := path.Base(target)
	if i := slices.IndexFunc(labels, func(l Label) bool { return l.Name == name }); i >= 0 {
		return i
	}
	if i := slices.IndexFunc(labels, func(l Label) bool { return strings.EqualFold(l.Name, name) }); i >= 0 {
		return i
	}
	stem := strings.TrimSuffix(target, path.Ext(target))
	return slices.IndexFunc(labels, func(l Label) bool { return l.id == stem })
}

// IsText reports whether a piece is labelled as a text to read. A vCard, for example, is not.
func (l Label) IsText() bool {
	return l.mediaType == "text/plain" || l.mediaType == "text/html" || strings.EqualFold(path.Ext(l.Name), ".txt")
}

// Text returns up to limit bytes of what a text says, in UTF-8 and without markup. With an error, it returns what it
// could read.
func (l Label) Text(content io.Reader, limit int64) (string, error) {
	raw, err := io.ReadAll(io.LimitReader(content, markupFactor*limit))
	text := toUTF8(l.charset, raw)
	if l.mediaType == "text/html" {
		text = withoutMarkup(text)
	}

	const byteOrderMark = "\uFEFF"
	lines := strings.Split(strings.TrimPrefix(text, byteOrderMark), "\n")
	for i, line := range lines {
		lines[i] = printable(line)
	}
	text = strings.TrimSpace(strings.Join(lines, "\n"))
	return truncate(text, int(limit)), err
}
