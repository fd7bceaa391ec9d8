package esmtp

import (
	"bufio"
	"bytes"
	"errors"
	"io"
)

// finalDot is the line that ends a message after DATA.
const finalDot = ".\r\n"

var crlf = [2]byte{'\r', '\n'}

// A dotReader reads the message that follows DATA (RFC 5321 §4.5.2). Only CRLF.CRLF ends it,
// because taking a bare LF or CR for a line end would let one message smuggle another.
type dotReader struct {
	in   *bufio.Reader
	last [2]byte // the two bytes before the next one
	done bool    // the final dot has been read
	// Many clients double a dot after a bare LF, as they do after CRLF. The reader assumes so
	// until it meets a single dot there, and then sets strict.
	strict bool
}

func newDotReader(in *bufio.Reader) *dotReader {
	return &dotReader{in: in, last: crlf}
}

func (d *dotReader) Read(p []byte) (int, error) {
	if d.done {
		return 0, io.EOF
	}
	// The final dot is still to come, so waiting for that many bytes never hangs.
	next, err := d.in.Peek(len(finalDot))
	if err != nil {
		return 0, unexpectedEOF(err)
	}

	// Discard and Peek cannot fail below, because the bytes are in the buffer.
	if d.last == crlf && string(next) == finalDot {
		_, _ = d.in.Discard(len(finalDot))
		d.done = true
		return 0, io.EOF
	}
	if d.isStuffedDot(next) {
		_, _ = d.in.Discard(1)
		d.last = [2]byte{}
	}

	block, _ := d.in.Peek(min(len(p), d.in.Buffered()))
	block = beforeLeadingDot(block)
	for _, c := range block[max(0, len(block)-2):] {
		d.last = [2]byte{d.last[1], c}
	}
	return d.in.Discard(copy(p, block))
}

// isStuffedDot reports whether next starts with a dot that the client added for transport.
// It also notes what that shows about the client, in d.strict.
func (d *dotReader) isStuffedDot(next []byte) bool {
	if next[0] != '.' || d.last[1] != '\n' {
		return false
	}
	if d.last == crlf {
		return true
	}
	if next[1] != '.' {
		d.strict = true
	}
	return !d.strict
}

// beforeLeadingDot cuts block before the first dot that follows an LF. It searches for dots
// rather than line ends: base64 has no dots, so media passes at the speed of memory.
func beforeLeadingDot(block []byte) []byte {
	for i := 1; i < len(block); i++ {
		dot := bytes.IndexByte(block[i:], '.')
		if dot < 0 {
			break
		}
		i += dot
		if block[i-1] == '\n' {
			return block[:i]
		}
	}
	return block
}

// unexpectedEOF turns the end of the connection into an error that cannot pass for the end of a message.
func unexpectedEOF(err error) error {
	if errors.Is(err, io.EOF) {
		return io.ErrUnexpectedEOF
	}
	return err
}
