package rewrite

import (
	"bytes"
	"encoding/hex"
	"fmt"
	"io"

	"golang.org/x/text/transform"
)

// quotedLookAhead is how many bytes after "=" or white space are searched for the end of the line.
const quotedLookAhead = 80

// A quotedDecoder decodes quoted-printable (RFC 2045 §6.7).
type quotedDecoder struct {
	transform.NopResetter
	strictness strictness
}

func (d *quotedDecoder) Transform(dst, src []byte, atEOF bool) (n, used int, err error) {
	for used < len(src) {
		if n == len(dst) {
			return n, used, transform.ErrShortDst
		}
		c := src[used]
		if c != '=' && c != ' ' && c != '\t' {
			dst[n] = c
			n++
			used++
			continue
		}

		rest := src[used+1:]
		if len(rest) < quotedLookAhead && !atEOF {
			return n, used, transform.ErrShortSrc
		}
		rest = rest[:min(len(rest), quotedLookAhead)]
		toNextLine, endsLine := blankToLineEnd(rest)
		switch {
		case c == '=' && endsLine: // a soft line break
			used += 1 + toNextLine
		case c == '=' && decodeHexPair(dst[n:], rest):
			n++
			used += len("=XX")
		case (c == '=' || endsLine) && d.strictness == strict:
			// Decoders differ on a stray "=", and on whether to keep white space at the end of a line.
			return n, used, errDamaged
		default:
			dst[n] = c
			n++
			used++
		}
	}
	return n, used, nil
}

// blankToLineEnd reports whether only white space is left of the line, and returns its size with the line end. A rest
// shorter than quotedLookAhead is the end of the text, which ends the line too.
func blankToLineEnd(rest []byte) (size int, endsLine bool) {
	afterSpace := bytes.TrimLeft(rest, " \t")
	spaces := len(rest) - len(afterSpace)
	switch {
	case len(afterSpace) == 0:
		return spaces, len(rest) < quotedLookAhead
	case afterSpace[0] == '\n':
		return spaces + 1, true
	case bytes.HasPrefix(afterSpace, []byte("\r\n")):
		return spaces + 2, true
	default:
		return 0, false
	}
}

// decodeHexPair sets dst[0] from two hex digits at the start of src. It reports whether they are there.
func decodeHexPair(dst, src []byte) bool {
	if len(src) < 2 {
		return false
	}
	_, err := hex.Decode(dst, src[:2])
	return err == nil
}

// A quotedWriter encodes text as quoted-printable. Unlike the standard library's, it escapes a dash at the start of a
// line, so that no text can be taken for a delimiter.
type quotedWriter struct {
	w         io.Writer
	line      []byte // encoded, and not yet written
	pendingCR bool   // the last byte was a CR, which is a line end only if LF follows
	err       error
}

func (q *quotedWriter) Write(text []byte) (int, error) {
	for _, c := range text {
		if q.pendingCR && c != '\n' {
			q.add('\r')
		}
		q.pendingCR = c == '\r'
		switch {
		case c == '\n':
			q.endLine("\r\n")
		case c != '\r':
			q.add(c)
		}
	}
	return len(text), q.err
}

// Close writes the last line.
func (q *quotedWriter) Close() error {
	if q.pendingCR {
		q.add('\r')
	}
	q.endLine("")
	return q.err
}

// add encodes one byte, after a soft line break if the line is full.
func (q *quotedWriter) add(c byte) {
	escape := c == '=' || c > '~' || (c < ' ' && c != '\t')
	width := 1
	if escape {
		width = len("=XX")
	}
	if len(q.line)+width >= lineWidth {
		q.flushLine("=\r\n")
	}
	if escape || (c == '-' && len(q.line) == 0) {
		q.addEscaped(c)
		return
	}
	q.line = append(q.line, c)
}

func (q *quotedWriter) addEscaped(c byte) {
	q.line = fmt.Appendf(q.line, "=%02X", c)
}

// endLine writes the line. White space at its end is escaped, because decoders would drop it.
func (q *quotedWriter) endLine(end string) {
	last := len(q.line) - 1
	if last >= 0 && (q.line[last] == ' ' || q.line[last] == '\t') {
		space := q.line[last]
		q.line = q.line[:last]
		if len(q.line)+len("=XX") > lineWidth {
			q.flushLine("=\r\n")
		}
		q.addEscaped(space)
	}
	q.flushLine(end)
}

func (q *quotedWriter) flushLine(end string) {
	line := q.line
	q.line = q.line[:0]
	if q.err != nil {
		return
	}
	_, q.err = q.w.Write(append(line, end...))
}
