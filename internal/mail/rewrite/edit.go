package rewrite

import (
	"bufio"
	"cmp"
	"errors"
	"io"
	"slices"
	"unicode/utf8"
)

// A textEdit is the plan for changing one text part. Planning reads the text and writing reads it again, so that it
// need not fit in memory. The result is always written as quoted-printable.
type textEdit struct {
	header  *Header
	open    func() io.Reader // returns the decoded text, from its start
	splices []splice
}

// A splice replaces the bytes from one offset of the decoded text up to another.
type splice struct {
	from int64
	to   int64
	text string
}

func insertion(at int64, text string) splice {
	return splice{from: at, to: at, text: text}
}

// newEdit returns an edit that changes nothing in the text yet.
func (r *renderer) newEdit(p *part) *textEdit {
	return &textEdit{
		header: r.revisedHeader(p),
		open:   func() io.Reader { return p.openText(r.skeleton) },
	}
}

// labelAsQuotedPrintable makes the header name the encoding in which the text is written.
func (e *textEdit) labelAsQuotedPrintable() {
	e.header.set("Content-Transfer-Encoding", string(encodingQuoted))
}

// write writes the edited text, without a transfer encoding. Splices may overlap.
func (e *textEdit) write(w io.Writer) error {
	slices.SortStableFunc(e.splices, func(a, b splice) int { return cmp.Compare(a.from, b.from) })
	text := e.open()
	var pos int64
	for _, s := range e.splices {
		if _, err := io.CopyN(w, text, s.from-pos); err != nil {
			return unexpectedEOF(err)
		}
		if _, err := io.CopyN(io.Discard, text, s.to-max(pos, s.from)); err != nil {
			return unexpectedEOF(err)
		}
		if _, err := io.WriteString(w, s.text); err != nil {
			return err
		}
		pos = max(pos, s.to)
	}
	_, err := io.Copy(w, text)
	return err
}

// textStats are what one reading of a text shows.
type textStats struct {
	size          int64
	validUTF8     bool // and without the replacement character
	blank         bool // it has nothing but line ends
	finalLineEnds int
}

func measureText(r io.Reader) (textStats, error) {
	stats := textStats{validUTF8: true, blank: true}
	in := bufio.NewReader(r)
	for {
		c, size, err := in.ReadRune()
		if errors.Is(err, io.EOF) {
			return stats, nil
		}
		if err != nil {
			return stats, err
		}

		stats.size += int64(size)
		if c == utf8.RuneError {
			stats.validUTF8 = false
		}
		if c == '\n' {
			stats.finalLineEnds++
		} else if c != '\r' {
			stats.blank = false
			stats.finalLineEnds = 0
		}
	}
}
