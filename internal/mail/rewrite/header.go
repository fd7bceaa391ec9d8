package rewrite

import (
	"io"
	"slices"
	"strings"
)

// A Header is a header block that remembers its exact bytes.
type Header struct {
	fields []field
	end    string // the empty line after the fields, if there was one
}

// A field is a name and its raw lines. A line that is not a valid field has no name.
type field struct {
	name string
	raw  string
}

var (
	lineEndRemover = strings.NewReplacer("\r", "", "\n", "")
	strayCRBlanker = strings.NewReplacer("\r\n", "\r\n", "\r", " ")
	quoteRemover   = strings.NewReplacer(`\"`, `"`, `"`, "")
)

func newField(name, value string) field {
	return field{name: name, raw: name + ": " + value + "\r\n"}
}

func (f field) is(name string) bool {
	return strings.EqualFold(f.name, name)
}

// value returns the unfolded text after the colon.
func (f field) value() string {
	_, value, _ := strings.Cut(f.raw, ":")
	return strings.TrimSpace(lineEndRemover.Replace(value))
}

// fieldName returns the name at the start of line, or "" (RFC 5322 §2.2, §4.5).
func fieldName(line string) string {
	name, _, found := strings.Cut(line, ":")
	name = strings.TrimRight(name, " \t")
	if !found || strings.ContainsFunc(name, func(r rune) bool { return r <= ' ' || r > '~' }) {
		return ""
	}
	return name
}

func isMboxLine(line string) bool {
	return strings.HasPrefix(strings.TrimPrefix(line, ">"), "From ")
}

func parseHeader(raw string) *Header {
	// The room to spare is for the fields that we add.
	const spare = 4
	h := &Header{fields: make([]field, 0, strings.Count(raw, "\n")+spare)}
	var fieldStart, lineStart int
	for line := range strings.Lines(raw) {
		lineEnd := lineStart + len(line)
		isContinuation := (line[0] == ' ' || line[0] == '\t') && len(h.fields) > 0
		switch {
		case line == "\r\n" || line == "\n":
			h.end = line
		case isContinuation:
			h.fields[len(h.fields)-1].raw = raw[fieldStart:lineEnd]
		default:
			h.fields = append(h.fields, field{name: fieldName(line), raw: line})
			fieldStart = lineStart
		}
		lineStart = lineEnd
	}
	return h
}

// readHeader parses a header in the skeleton. With an error, it returns as much as it could read.
func readHeader(where spans, skeleton io.ReaderAt) (*Header, error) {
	raw, err := io.ReadAll(where.reader(skeleton))
	return parseHeader(string(raw)), err
}

// Values returns the unfolded value of each field of that name.
func (h *Header) Values(name string) []string {
	var values []string
	for _, f := range h.fields {
		if f.is(name) {
			values = append(values, f.value())
		}
	}
	return values
}

// Get returns the first value of a field, or "".
func (h *Header) Get(name string) string {
	for _, f := range h.fields {
		if f.is(name) {
			return f.value()
		}
	}
	return ""
}

// Text returns a field decoded for people to read, as [CleanText] leaves it.
func (h *Header) Text(name string) string {
	return CleanText(decodeWords(h.Get(name)))
}

// Texts returns the decoded values of the fields with a name. They are whole, so that a rule sees their ends.
func (h *Header) Texts(name string) []string {
	values := h.Values(name)
	for i, value := range values {
		values[i] = printable(strings.ToValidUTF8(decodeWords(value), "?"))
	}
	return values
}

// Author returns the From field as people read it: "Alice <alice@example.org>".
func (h *Header) Author() string {
	return quoteRemover.Replace(h.Text("From"))
}

// String returns the block, with the empty line that ends it.
func (h *Header) String() string {
	size := len(h.end)
	for _, f := range h.fields {
		size += len(f.raw)
	}
	var b strings.Builder
	b.Grow(size)
	for _, f := range h.fields {
		b.WriteString(f.raw)
	}
	b.WriteString(h.end)
	return b.String()
}

// Prepend adds a field at the top. The caller folds long values.
func (h *Header) Prepend(name, value string) {
	h.fields = slices.Insert(h.fields, 0, newField(name, value))
}

// Add adds a field at the bottom. The caller folds long values.
func (h *Header) Add(name, value string) {
	h.terminate()
	h.fields = append(h.fields, newField(name, value))
}

// set removes the fields of that name, and adds one at the bottom.
func (h *Header) set(name, value string) {
	h.Remove(name)
	h.Add(name, value)
}

// Remove deletes every field with one of the names.
func (h *Header) Remove(names ...string) {
	h.fields = slices.DeleteFunc(h.fields, func(f field) bool {
		return slices.ContainsFunc(names, f.is)
	})
}

// RemoveIf deletes the fields of that name whose value matches.
func (h *Header) RemoveIf(name string, match func(value string) bool) {
	h.fields = slices.DeleteFunc(h.fields, func(f field) bool {
		return f.is(name) && match(f.value())
	})
}

// BlankStrayCRs turns each CR without an LF into a space. Some readers would take it for a line end, and see a field
// that we did not.
func (h *Header) BlankStrayCRs() {
	raw := h.String()
	if blanked := strayCRBlanker.Replace(raw); blanked != raw {
		*h = *parseHeader(blanked)
	}
}

// terminate supplies the line ends that a header without a body may lack.
func (h *Header) terminate() {
	last := len(h.fields) - 1
	if last >= 0 && !strings.HasSuffix(h.fields[last].raw, "\n") {
		h.fields[last].raw += "\r\n"
	}
	if h.end == "" {
		h.end = "\r\n"
	}
}

// cutContent removes the Content-* fields, and returns them as a header.
func (h *Header) cutContent() *Header {
	h.terminate()
	content := &Header{end: h.end}
	var others []field
	for _, f := range h.fields {
		if strings.HasPrefix(strings.ToLower(f.name), "content-") {
			content.fields = append(content.fields, f)
		} else {
			others = append(others, f)
		}
	}
	h.fields = others
	return content
}

// without returns the block, less the fields with those names.
func (h *Header) without(names ...string) string {
	rest := &Header{fields: slices.Clone(h.fields), end: h.end}
	rest.Remove(names...)
	return rest.String()
}

// spansWithout returns where the header stands in a skeleton that starts with it, less the fields with those names.
func (h *Header) spansWithout(names ...string) spans {
	var kept spans
	var offset int64
	for _, f := range h.fields {
		size := int64(len(f.raw))
		if !slices.ContainsFunc(names, f.is) {
			kept.add(span{offset, size})
		}
		offset += size
	}
	kept.add(span{offset, int64(len(h.end))})
	return kept
}

// wellFormed reports whether every line belongs to a field. An mbox "From " line is allowed, because clients leave it
// on attached messages.
func (h *Header) wellFormed() bool {
	return !slices.ContainsFunc(h.fields, func(f field) bool {
		return f.name == "" && !isMboxLine(f.raw)
	})
}
