package rewrite

import (
	"bytes"
	"errors"
	"io"
	"slices"
)

const (
	// windowSize is the least that a window shows of a part, unless the part ends sooner. Decoded from any encoding,
	// it is still enough for sniffing.
	windowSize = 60 << 10
	// maxDelimiter bounds a delimiter line with its padding.
	maxDelimiter = 1000

	// Most mail fits the first buffer, so the full one is allocated only when it is needed.
	firstBufferSize = 16 << 10
	fullBufferSize  = 128 << 10
)

// A scanner cuts a stream at the delimiters of the multiparts that are open. As an io.Reader it yields the bytes up
// to the next delimiter.
type scanner struct {
	r       io.Reader
	meter   Meter
	search  *search // if set, it gets the bytes that are consumed
	eof     bool
	buf     []byte
	pos     int  // of the first byte in buf that has not been consumed
	midLine bool // the byte before pos is not a line end

	boundaries []string // of the open multiparts, the outermost first

	scanned  bool // safe, complete and next are up to date
	safe     int  // buf[pos:safe] holds no part of a delimiter
	complete bool // a delimiter, or the end of the stream, is at safe
	next     delimiter
}

// A delimiter includes the line end before it (RFC 2046 §5.1.1). A closing one leaves its own line end to the
// epilogue.
type delimiter struct {
	level   int // the index of its boundary in scanner.boundaries, or noDelimiter
	size    int
	closing bool
}

// noDelimiter is the level at the end of the stream.
const noDelimiter = -1

func newScanner(r io.Reader, meter Meter) *scanner {
	return &scanner{r: r, meter: meter, buf: make([]byte, 0, firstBufferSize)}
}

// tee copies to w all that has not been consumed.
func (s *scanner) tee(w io.Writer) error {
	s.r = io.TeeReader(s.r, w)
	_, err := w.Write(s.buf[s.pos:])
	return err
}

// push opens a multipart, and returns the level of its delimiters.
func (s *scanner) push(boundary string) int {
	s.boundaries = append(s.boundaries, boundary)
	s.scanned = false
	return len(s.boundaries) - 1
}

// pop closes the innermost multipart.
func (s *scanner) pop() {
	s.boundaries = s.boundaries[:len(s.boundaries)-1]
	s.scanned = false
}

// window returns the coming bytes of the current part, and whether they are its last. They stay valid until the next
// call.
func (s *scanner) window() (b []byte, last bool, err error) {
	runningLow := !s.complete && s.safe-s.pos < windowSize
	if !s.scanned || runningLow {
		if err := s.fill(); err != nil {
			return nil, false, err
		}
		s.scan()
	}
	return s.buf[s.pos:s.safe], s.complete, nil
}

// skip consumes the first n bytes of the window.
func (s *scanner) skip(n int) {
	if n == 0 {
		return
	}
	if s.search != nil {
		s.search.add(s.buf[s.pos : s.pos+n])
	}
	s.pos += n
	s.midLine = s.buf[s.pos-1] != '\n'
}

func (s *scanner) Read(p []byte) (int, error) {
	b, _, err := s.window()
	if err != nil {
		return 0, err
	}
	if len(b) == 0 {
		return 0, io.EOF
	}
	n := copy(p, b)
	s.skip(n)
	return n, nil
}

// takeDelimiter consumes and returns s.next. The part before it must have been read to its end.
func (s *scanner) takeDelimiter() []byte {
	b := s.buf[s.pos : s.pos+s.next.size]
	s.skip(len(b))
	s.scanned = false
	return b
}

// fill reads until the buffer is full, so that the result does not depend on how the stream is cut into reads.
func (s *scanner) fill() error {
	if s.eof || len(s.buf)-s.pos > windowSize+2*maxDelimiter {
		return nil
	}
	unread := copy(s.buf, s.buf[s.pos:])
	s.buf = s.buf[:unread]
	s.pos = 0
	s.scanned = false

	for len(s.buf) < fullBufferSize && !s.eof {
		if len(s.buf) == cap(s.buf) {
			s.buf = append(make([]byte, 0, fullBufferSize), s.buf...)
		}
		n, err := s.r.Read(s.buf[len(s.buf):cap(s.buf)])
		s.buf = s.buf[:len(s.buf)+n]
		s.eof = errors.Is(err, io.EOF)
		if err != nil && !s.eof {
			return err
		}
	}
	return nil
}

// scan finds out how much of the buffer belongs to the current part.
func (s *scanner) scan() {
	s.scanned = true
	if len(s.boundaries) > 0 && s.findDelimiter() {
		return
	}
	s.safe = len(s.buf)
	s.complete = s.eof
	s.next = delimiter{level: noDelimiter}
	if !s.eof {
		// This much of a delimiter could end the buffer without being noticed.
		s.safe -= len("\r\n-")
	}
}

// findDelimiter ends the window at the first delimiter, or at a line that may be one and is not yet wholly in the
// buffer. It reports false if there is neither.
func (s *scanner) findDelimiter() bool {
	i := s.pos
	for {
		// Base64 holds no dash, so this search passes over media without stopping at each line.
		dashes := bytes.Index(s.buf[i:], []byte("--"))
		if dashes < 0 {
			return false
		}
		i += dashes

		if start, startsLine := s.lineEndBefore(i); startsLine {
			if !s.eof && len(s.buf)-i < maxDelimiter {
				s.safe = start
				s.complete = false
				return true
			}
			if d, ok := s.matchDelimiter(s.buf[i:]); ok {
				d.size += i - start
				s.safe = start
				s.complete = true
				s.next = d
				return true
			}
		}

		lineEnd := bytes.IndexByte(s.buf[i:], '\n')
		if lineEnd < 0 {
			return false
		}
		i += lineEnd
	}
}

// lineEndBefore reports whether a line starts at i, and returns where the line end before it begins.
func (s *scanner) lineEndBefore(i int) (start int, startsLine bool) {
	before := s.buf[s.pos:i]
	switch {
	case bytes.HasSuffix(before, []byte("\r\n")):
		return i - 2, true
	case bytes.HasSuffix(before, []byte("\n")):
		return i - 1, true
	default:
		return i, i == s.pos && !s.midLine
	}
}

// matchDelimiter reads the first line of b, which starts with two dashes, as a delimiter of the innermost multipart
// that it fits.
func (s *scanner) matchDelimiter(b []byte) (delimiter, bool) {
	size := bytes.IndexByte(b[:min(len(b), maxDelimiter)], '\n') + 1
	if size == 0 {
		if len(b) >= maxDelimiter {
			return delimiter{}, false
		}
		size = len(b) // The stream ends without a line end.
	}

	name := bytes.TrimRight(b[len("--"):size], " \t\r\n")
	closedName, closing := bytes.CutSuffix(name, []byte("--"))
	for level, boundary := range slices.Backward(s.boundaries) {
		if string(name) == boundary {
			return delimiter{level: level, size: size}, true
		}
		if closing && string(closedName) == boundary {
			return delimiter{level: level, size: len("--") + len(name), closing: true}, true
		}
	}
	return delimiter{}, false
}

// A headerRule says how to read an entity whose first line is not a header field.
type headerRule int

const (
	headerRequired headerRule = iota // the line is part of the header all the same
	headerOptional                   // the header is empty, and the line starts the content
)

// header consumes a header block. It stops, and reports that the header does not fit, once more than limit bytes have
// gone by.
func (s *scanner) header(limit int, rule headerRule) (raw []byte, fits bool, err error) {
	lineStart := 0
	for len(raw) <= limit {
		line, _, err := s.window()
		if err != nil {
			return nil, false, err
		}
		if len(line) == 0 {
			return raw, true, nil
		}
		if i := bytes.IndexByte(line, '\n'); i >= 0 {
			line = line[:i+1]
		}
		if rule == headerOptional && len(raw) == 0 && !canStartHeader(line) {
			return nil, true, nil
		}

		if err := s.meter(headerLineCost + headerByteCost*len(line)); err != nil {
			return nil, false, err
		}
		raw = append(raw, line...)
		s.skip(len(line))
		if isEmptyLine(raw[lineStart:]) {
			return raw, lineStart <= limit, nil
		}
		if !s.midLine {
			lineStart = len(raw)
		}
	}
	return raw, false, nil
}

func canStartHeader(line []byte) bool {
	if isEmptyLine(line) {
		return true
	}
	start := string(line[:min(len(line), maxDelimiter)])
	return fieldName(start) != "" || isMboxLine(start)
}

func isEmptyLine(line []byte) bool {
	return string(line) == "\r\n" || string(line) == "\n"
}
