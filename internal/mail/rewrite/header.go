package rewrite

import (
	"slices"
	"strings"
)

// A Header is a header block that remembers its exact bytes.
type Header struct {
	fields []field
	end    string // the empty line after it, if there was one
}

// A field is a name and its raw lines. A line that is no field has no name.
type field struct {
	name, raw string
}

func (f field) value() string {
	_, value, _ := strings.Cut(f.raw, ":")
	return strings.TrimSpace(strings.NewReplacer("\r", "", "\n", "").Replace(value))
}

// fieldName returns the name that opens line, or "" (RFC 5322 §2.2, §4.5).
func fieldName(line string) string {
	name, _, found := strings.Cut(line, ":")
	name = strings.TrimRight(name, " \t")
	if !found || strings.ContainsFunc(name, func(r rune) bool { return r <= ' ' || r > '~' }) {
		return ""
	}
	return name
}

func parseHeader(raw string) *Header {
	h := &Header{}
	start, pos := 0, 0
	for line := range strings.Lines(raw) {
		switch {
		case line == "\r\n" || line == "\n":
			h.end = line
		case (line[0] == ' ' || line[0] == '\t') && len(h.fields) > 0:
			h.fields[len(h.fields)-1].raw = raw[start : pos+len(line)]
		default:
			h.fields, start = append(h.fields, field{fieldName(line), line}), pos
		}
		pos += len(line)
	}
	return h
}

// Values returns the unfolded value of each field of that name.
func (h *Header) Values(name string) []string {
	var values []string
	for _, f := range h.fields {
		if strings.EqualFold(f.name, name) {
			values = append(values, f.value())
		}
	}
	return values
}

// Get returns the first value of a field, or "".
func (h *Header) Get(name string) string {
	if values := h.Values(name); len(values) > 0 {
		return values[0]
	}
	return ""
}

// Text returns a field decoded for people: UTF-8, on one line, and short.
func (h *Header) Text(name string) string {
	return CleanText(decodeWords(h.Get(name)))
}

// CleanText makes a stranger's text fit to show: UTF-8, on one line, and short.
func CleanText(text string) string {
	return clip(printable(strings.ToValidUTF8(text, "?")), 500)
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

func newField(name, value string) field {
	return field{name, name + ": " + value + "\r\n"}
}

// Remove deletes every field with one of the names.
func (h *Header) Remove(names ...string) {
	for _, name := range names {
		h.RemoveIf(name, func(string) bool { return true })
	}
}

// RemoveIf deletes the fields of that name whose value matches.
func (h *Header) RemoveIf(name string, match func(value string) bool) {
	h.fields = slices.DeleteFunc(h.fields, func(f field) bool {
		return strings.EqualFold(f.name, name) && match(f.value())
	})
}

// BlankStrayCRs turns each CR without an LF into a space. Some readers would take it
// for a line end, and see a field that we did not.
func (h *Header) BlankStrayCRs() {
	*h = *parseHeader(strings.NewReplacer("\r\n", "\r\n", "\r", " ").Replace(h.String()))
}

// String returns the block, with the empty line that ends it.
func (h *Header) String() string {
	var b strings.Builder
	for _, f := range h.fields {
		b.WriteString(f.raw)
	}
	return b.String() + h.end
}

// spansWithout returns where the other fields stand, in a skeleton that opens with h.
func (h *Header) spansWithout(names ...string) (kept spans) {
	var off int64
	for _, f := range append(slices.Clone(h.fields), field{raw: h.end}) {
		if !slices.ContainsFunc(names, func(name string) bool { return strings.EqualFold(name, f.name) }) {
			kept.add([2]int64{off, int64(len(f.raw))})
		}
		off += int64(len(f.raw))
	}
	return kept
}

// terminate supplies the line ends that a header without a body may lack.
func (h *Header) terminate() {
	if last := len(h.fields) - 1; last >= 0 && !strings.HasSuffix(h.fields[last].raw, "\n") {
		h.fields[last].raw += "\r\n"
	}
	if h.end == "" {
		h.end = "\r\n"
	}
}

// cutContent removes the Content-* fields and returns them as a header.
func (h *Header) cutContent() *Header {
	h.terminate()
	content := &Header{end: h.end}
	h.fields = slices.DeleteFunc(h.fields, func(f field) bool {
		isContent := strings.HasPrefix(strings.ToLower(f.name), "content-")
		if isContent {
			content.fields = append(content.fields, f)
		}
		return isContent
	})
	return content
}

// wellFormed reports whether every line belongs to a field. An mbox "From "
// line is let through: clients leave it on attached messages.
func (h *Header) wellFormed() bool {
	return !slices.ContainsFunc(h.fields, func(f field) bool {
		return f.name == "" && !isMboxLine(f.raw)
	})
}

func isMboxLine(line string) bool {
	return strings.HasPrefix(strings.TrimPrefix(line, ">"), "From ")
}

// Author returns the From field as people read it: "Alice <alice@example.org>".
func (h *Header) Author() string {
	return strings.NewReplacer(`\"`, `"`, `"`, "").Replace(h.Text("From"))
}
