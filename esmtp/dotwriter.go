package esmtp

import (
	"bufio"
	"bytes"
)

// A dotWriter writes a message after DATA so that no server, however lax about line ends, can
// see it end early.
//
// A bare LF becomes CRLF (RFC 5321 §2.3.8), unless the message is binary. A bare CR stays.
// Either one becomes CRLF if a dot follows, which a lax server would take for the start of a
// line. That dot is then doubled.
type dotWriter struct {
	// w keeps its first error and returns it from every later call, so not every write is checked.
	w      *bufio.Writer
	binary bool

	held    byte // a CR or a bare LF, whose meaning depends on the next byte; 0 if there is none
	midLine bool
}

func (d *dotWriter) Write(p []byte) (int, error) {
	rest := p
	for len(rest) > 0 {
		c := rest[0]
		switch {
		case d.held == 0:
		case d.held == '\r' && c == '\n':
			d.endLine()
			rest = rest[1:]
			continue
		case c == '.' || (d.held == '\n' && !d.binary):
			d.endLine()
		default:
			_ = d.w.WriteByte(d.held)
			d.held = 0
			d.midLine = true
		}

		if c == '\r' || c == '\n' {
			d.held = c
			rest = rest[1:]
			continue
		}
		if c == '.' && !d.midLine {
			_ = d.w.WriteByte('.')
		}

		text := before(before(rest, '\n'), '\r')
		if _, err := d.w.Write(text); err != nil {
			return 0, err
		}
		d.midLine = true
		rest = rest[len(text):]
	}
	return len(p), nil
}

// before returns p up to the first c, or all of p if it has none.
func before(p []byte, c byte) []byte {
	if i := bytes.IndexByte(p, c); i >= 0 {
		return p[:i]
	}
	return p
}

func (d *dotWriter) endLine() {
	d.held = 0
	d.midLine = false
	_, _ = d.w.Write(crlf[:])
}

// finishLine ends the last line, so that the final dot can follow.
func (d *dotWriter) finishLine() {
	if d.held != 0 || d.midLine {
		d.endLine()
	}
}
