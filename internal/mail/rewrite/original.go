package rewrite

import (
	"io"
	"slices"
)

// Clone returns a copy of a header, which later edits of either do not change.
func (h *Header) Clone() *Header {
	return &Header{fields: slices.Clone(h.fields), end: h.end}
}

// WriteBulkUnder is [Layout.WriteBulk] with another header in place of the one that was split.
func (l *Layout) WriteBulkUnder(w io.Writer, header []byte, skeleton io.ReaderAt, open mediaOpener) error {
	if _, err := w.Write(header); err != nil {
		return err
	}
	out := newOutput(w, skeleton)
	out.unchangedContent(l.Root, open)
	return out.flush()
}
