package esmtp

import (
	"bufio"
	"bytes"
	"errors"
	"io"
)

// A dotReader reads the message that follows DATA (RFC 5321 §4.5.2). Only
// CRLF.CRLF ends it: taking a bare LF or CR for a line end lets one message
// smuggle another.
type dotReader struct {
	in   *bufio.Reader
	last [2]byte // the bytes before the next one
	done bool
	// strict is set once the client has left a dot undoubled after a bare LF. Until
	// then it is taken for one of the many that double it there too.
	strict bool
}

var crlf = [2]byte{'\r', '\n'}

func newDotReader(in *bufio.Reader) *dotReader {
	return &dotReader{in: in, last: crlf}
}

func (d *dotReader) Read(p []byte) (int, error) {
	if d.done {
		return 0, io.EOF
	}
	// The end mark has three bytes, so waiting for that many never hangs.
	next, err := d.in.Peek(3)
	if err != nil {
		return 0, unexpectedEOF(err)
	}
	if d.last == crlf && next[0] == '.' {
		if d.done = string(next) == ".\r\n"; d.done {
			_, _ = d.in.Discard(3)
			return 0, io.EOF
		}
		_, _ = d.in.Discard(1)
		d.last = [2]byte{}
	} else if d.last[1] == '\n' && next[0] == '.' {
		if d.strict = d.strict || next[1] != '.'; !d.strict {
			_, _ = d.in.Discard(1)
			d.last = [2]byte{}
		}
	}
	b, _ := d.in.Peek(min(len(p), d.in.Buffered()))
	// Stop before a dot that may open a line. Base64 holds none, so media is
	// searched at the speed of memory.
	for i := 1; i < len(b); i++ {
		dot := bytes.IndexByte(b[i:], '.')
		if dot < 0 {
			break
		}
		if i += dot; b[i-1] == '\n' {
			b = b[:i]
		}
	}
	for _, c := range b[max(0, len(b)-2):] {
		d.last = [2]byte{d.last[1], c}
	}
	return d.in.Discard(copy(p, b))
}

func unexpectedEOF(err error) error {
	if errors.Is(err, io.EOF) {
		return io.ErrUnexpectedEOF
	}
	return err
}

// A dotWriter writes a message after DATA so that no server, however lax about
// line ends, can see it end early.
//
// A bare LF becomes CRLF (RFC 5321 §2.3.8), unless the message is binary. A bare
// CR stays. Either one becomes CRLF where a lax server would take a dot after it
// for the start of a line, and that dot is then doubled.
type dotWriter struct {
	w      *bufio.Writer
	binary bool

	held    byte // a CR or a bare LF that waits for the next byte
	midLine bool
}

func (d *dotWriter) Write(p []byte) (int, error) {
	for rest := p; len(rest) > 0; {
		c := rest[0]
		switch held := d.held; {
		case held == '\r' && c == '\n':
			d.endLine()
			rest = rest[1:]
			continue
		case held != 0 && c == '.', held == '\n' && !d.binary:
			d.endLine()
		case held != 0:
			d.held, d.midLine = 0, true
			_ = d.w.WriteByte(held)
		}
		if c == '\r' || c == '\n' {
			d.held, rest = c, rest[1:]
			continue
		}
		if c == '.' && !d.midLine {
			_ = d.w.WriteByte('.')
		}
		text := rest
		for _, end := range []byte{'\n', '\r'} {
			if i := bytes.IndexByte(text, end); i >= 0 {
				text = text[:i]
			}
		}
		// A bufio.Writer keeps its first error, so one check serves for all.
		if _, err := d.w.Write(text); err != nil {
			return 0, err
		}
		d.midLine, rest = true, rest[len(text):]
	}
	return len(p), nil
}

func (d *dotWriter) endLine() {
	d.held, d.midLine = 0, false
	_, _ = d.w.Write(crlf[:])
}

// finishLine ends the last line, so that the final dot can follow.
func (d *dotWriter) finishLine() {
	if d.held != 0 || d.midLine {
		d.endLine()
	}
}
