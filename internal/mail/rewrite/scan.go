package rewrite

import (
	"bytes"
	"errors"
	"io"
	"slices"
)

const (
	// peekSize is how much of a part a window shows, unless the part ends sooner.
	// Decoded from any encoding, it is still enough for sniffing.
	peekSize = 60 << 10
	// maxBoundary is generous: RFC 2046 §5.1.1 allows 70.
	maxBoundary = 500
	// maxDelimiter bounds a delimiter line with its padding.
	maxDelimiter = 1000
	// Most mail fits the first buffer.
	firstBuffer, fullBuffer = 16 << 10, 128 << 10
)

// A scanner cuts a stream at the delimiters of the multiparts that are open.
// As an io.Reader it yields the bytes up to the next one.
type scanner struct {
	r        io.Reader
	buf      []byte
	pos      int
	eof      bool
	midLine  bool     // the byte before pos is not a line end
	open     []string // boundaries, outermost first
	scanned  bool     // safe and next are up to date
	safe     int      // buf[pos:safe] holds no part of a delimiter
	complete bool     // a delimiter, or the end of the stream, is at safe
	next     delimiter
}

// A delimiter includes the line end before it (RFC 2046 §5.1.1). A closing one
// leaves its own line end to the epilogue.
type delimiter struct {
	depth   int // index in open; -1 at the end of the stream
	size    int
	closing bool
}

func newScanner(r io.Reader) *scanner {
	return &scanner{r: r, buf: make([]byte, 0, firstBuffer)}
}

func (s *scanner) push(boundary string) {
	s.open, s.scanned = append(s.open, boundary), false
}

func (s *scanner) pop() {
	s.open, s.scanned = s.open[:len(s.open)-1], false
}

// window returns the coming bytes of the current part, and whether they are its
// last. They stay valid until the next call.
func (s *scanner) window() (b []byte, last bool, err error) {
	if !s.scanned || (!s.complete && s.safe-s.pos < peekSize) {
		if err := s.fill(); err != nil {
			return nil, false, err
		}
		s.scan()
	}
	return s.buf[s.pos:s.safe], s.complete, nil
}

func (s *scanner) skip(n int) {
	if n > 0 {
		s.pos += n
		s.midLine = s.buf[s.pos-1] != '\n'
	}
}

func (s *scanner) Read(p []byte) (int, error) {
	b, _, err := s.window()
	if err == nil && len(b) == 0 {
		err = io.EOF
	}
	n := copy(p, b)
	s.skip(n)
	return n, err
}

// takeDelimiter consumes s.next, once the part before it is exhausted.
func (s *scanner) takeDelimiter() []byte {
	b := s.buf[s.pos : s.pos+s.next.size]
	s.skip(len(b))
	s.scanned = false
	return b
}

// fill reads until the buffer is full, so that how the stream is cut into reads
// changes nothing.
func (s *scanner) fill() error {
	if s.eof || len(s.buf)-s.pos > peekSize+2*maxDelimiter {
		return nil
	}
	s.buf, s.pos, s.scanned = s.buf[:copy(s.buf, s.buf[s.pos:])], 0, false
	for len(s.buf) < fullBuffer && !s.eof {
		if len(s.buf) == cap(s.buf) {
			s.buf = append(make([]byte, 0, fullBuffer), s.buf...)
		}
		n, err := s.r.Read(s.buf[len(s.buf):cap(s.buf)])
		s.buf = s.buf[:len(s.buf)+n]
		if s.eof = errors.Is(err, io.EOF); err != nil && !s.eof {
			return err
		}
	}
	return nil
}

func (s *scanner) scan() {
	s.scanned, s.complete = true, true
	// Base64 holds no dash, so this search crosses media at the speed of memory.
	for i := s.pos; len(s.open) > 0; {
		found := bytes.Index(s.buf[i:], []byte("--"))
		if found < 0 {
			break
		}
		i += found
		if start, ok := s.lineEndBefore(i); ok {
			if !s.eof && len(s.buf)-i < maxDelimiter {
				s.safe, s.complete = start, false
				return
			}
			if d, ok := s.match(s.buf[i:]); ok {
				d.size += i - start
				s.safe, s.next = start, d
				return
			}
		}
		lineEnd := bytes.IndexByte(s.buf[i:], '\n')
		if lineEnd < 0 {
			break
		}
		i += lineEnd
	}
	s.safe, s.complete, s.next = len(s.buf), s.eof, delimiter{depth: -1}
	if !s.eof {
		s.safe -= len("\r\n-")
	}
}

// lineEndBefore reports whether a line starts at i, and where the line end before
// it begins.
func (s *scanner) lineEndBefore(i int) (start int, ok bool) {
	switch before := s.buf[s.pos:i]; {
	case bytes.HasSuffix(before, []byte("\r\n")):
		return i - 2, true
	case bytes.HasSuffix(before, []byte("\n")):
		return i - 1, true
	}
	return i, i == s.pos && !s.midLine
}

// match reads the line that opens b as a delimiter of the innermost multipart it fits.
func (s *scanner) match(b []byte) (delimiter, bool) {
	size := bytes.IndexByte(b[:min(len(b), maxDelimiter)], '\n') + 1
	if size == 0 {
		if len(b) >= maxDelimiter {
			return delimiter{}, false
		}
		size = len(b)
	}
	line := bytes.TrimRight(b[2:size], " \t\r\n")
	closed, closing := bytes.CutSuffix(line, []byte("--"))
	for depth, boundary := range slices.Backward(s.open) {
		if string(line) == boundary {
			return delimiter{depth: depth, size: size}, true
		}
		if closing && string(closed) == boundary {
			return delimiter{depth: depth, size: 2 + len(line), closing: true}, true
		}
	}
	return delimiter{}, false
}

// header consumes a header block. It reports false once more than limit bytes
// have gone by. If the header is optional, a part that opens with something else
// has an empty one.
func (s *scanner) header(limit int, optional bool) (raw []byte, ok bool, err error) {
	for lineStart := 0; len(raw) <= limit; {
		b, _, err := s.window()
		if err != nil || len(b) == 0 {
			return raw, true, err
		}
		if i := bytes.IndexByte(b, '\n'); i >= 0 {
			b = b[:i+1]
		}
		if optional && len(raw) == 0 && !isBlank(b) {
			if first := string(b[:min(len(b), maxDelimiter)]); fieldName(first) == "" && !isMboxLine(first) {
				return nil, true, nil
			}
		}
		raw = append(raw, b...)
		s.skip(len(b))
		if isBlank(raw[lineStart:]) {
			return raw, lineStart <= limit, nil
		}
		if !s.midLine {
			lineStart = len(raw)
		}
	}
	return raw, false, nil
}

func isBlank(line []byte) bool {
	return string(line) == "\r\n" || string(line) == "\n"
}
