package rewrite

import (
	"bytes"
	"fmt"
	"io"
)

// lineWidth is the longest encoded line that RFC 2045 allows.
const lineWidth = 76

// A quotedWriter encodes text as quoted-printable. Unlike the standard library's,
// it escapes a dash that opens a line, so no text can pose as a delimiter.
type quotedWriter struct {
	w    io.Writer
	line []byte
	cr   bool // a CR is waiting to see whether LF follows
	err  error
}

func (q *quotedWriter) Write(text []byte) (int, error) {
	for _, c := range text {
		if q.cr && c != '\n' {
			q.add('\r')
		}
		switch q.cr = c == '\r'; {
		case c == '\n':
			q.endLine("\r\n")
		case !q.cr:
			q.add(c)
		}
	}
	return len(text), q.err
}

// Close writes the last line.
func (q *quotedWriter) Close() error {
	if q.cr {
		q.add('\r')
	}
	q.endLine("")
	return q.err
}

func (q *quotedWriter) add(c byte) {
	escape := c == '=' || c > '~' || (c < ' ' && c != '\t')
	width := 1
	if escape {
		width = 3
	}
	if len(q.line)+width >= lineWidth {
		q.emit("=\r\n")
	}
	if escape || (c == '-' && len(q.line) == 0) {
		q.line = fmt.Appendf(q.line, "=%02X", c)
	} else {
		q.line = append(q.line, c)
	}
}

// endLine protects white space at the end of a line, which decoders drop.
func (q *quotedWriter) endLine(end string) {
	if last := len(q.line) - 1; last >= 0 && (q.line[last] == ' ' || q.line[last] == '\t') {
		c := q.line[last]
		if q.line = q.line[:last]; last+3 > lineWidth {
			q.emit("=\r\n")
		}
		q.line = fmt.Appendf(q.line, "=%02X", c)
	}
	q.emit(end)
}

func (q *quotedWriter) emit(end string) {
	if q.err == nil {
		_, q.err = q.w.Write(append(q.line, end...))
	}
	q.line = q.line[:0]
}

// A lineBreaker cuts base64 into lines.
type lineBreaker struct {
	w      io.Writer
	column int
}

func (l *lineBreaker) Write(text []byte) (int, error) {
	var out bytes.Buffer
	for _, c := range text {
		if l.column == lineWidth {
			out.WriteString("\r\n")
			l.column = 0
		}
		out.WriteByte(c)
		l.column++
	}
	_, err := out.WriteTo(l.w)
	return len(text), err
}
