package rewrite

import (
	"bytes"
	"io"

	"cmmail/internal/mail/linkscan"
)

const (
	// maxSearchLine is the size of the pieces into which a search cuts a longer line.
	maxSearchLine = 4096
	// maxEncodedWord is generous: RFC 2047 §2 allows 75 characters.
	maxEncodedWord = maxSearchLine / 2
)

// FindTokens calls found for whatever looks like the token of a link in r, which may be mail or any part of one.
func FindTokens(r io.Reader, found func(token string)) error {
	search := newSearch(found)
	defer search.finish()
	_, err := io.Copy(search, r)
	return err
}

// A search finds tokens in a stream of any size. Privacy depends on it, so it does not parse MIME: there is then no
// limit on parts or nesting at which it would stop, and no damage or wrong label that would mislead it. It reads each
// line as text, and also decodes each line that could be base64 or uuencode, for a search of its own.
//
// Decoding shrinks a stream by a quarter or more, so all those searches together read at most four times its size.
type search struct {
	found func(token string)
	line  []byte // the start of a line whose end has not come yet

	text  linkscan.TokenFinder
	words linkscan.TokenFinder // for the content of encoded words, which may cut a link anywhere

	base64 looseBase64
	inUU   bool    // the lines since a "begin" line have all been uuencode
	buffer []byte  // for what one line decodes to
	inner  *search // for what the lines decode to; nil until there is some
}

func newSearch(found func(token string)) *search {
	return &search{
		found: found,
		text:  linkscan.TokenFinder{Found: found},
		words: linkscan.TokenFinder{Found: found},
	}
}

func (s *search) Write(b []byte) (int, error) {
	s.add(b)
	return len(b), nil
}

// add searches the next bytes of the stream.
func (s *search) add(b []byte) {
	s.text.Add(b)
	for len(b) > 0 {
		piece := b[:min(len(b), maxSearchLine-len(s.line))]
		if end := bytes.IndexByte(piece, '\n'); end >= 0 {
			piece = piece[:end+1]
		}
		b = b[len(piece):]
		s.line = append(s.line, piece...)
		if piece[len(piece)-1] == '\n' {
			s.decodeLine(len(s.line))
		} else if len(s.line) == maxSearchLine {
			s.decodeLine(cutBetweenWords(s.line))
		}
	}
}

// cutBetweenWords returns where to cut a long line so that no encoded word is cut.
func cutBetweenWords(line []byte) int {
	space := bytes.LastIndexAny(line, " \t")
	if space < len(line)-maxEncodedWord {
		return len(line)
	}
	return space
}

// finish ends the stream.
func (s *search) finish() {
	s.decodeLine(len(s.line))
	s.text.Finish()
	s.words.Finish()
	if s.inner != nil {
		s.inner.finish()
	}
}

// decodeLine takes the first size bytes off s.line, and searches what they decode to.
func (s *search) decodeLine(size int) {
	line := s.line[:size]
	if bytes.Contains(line, []byte("=?")) {
		for _, groups := range encodedWord.FindAllSubmatch(line, -1) {
			s.words.Add(appendWord(nil, string(groups[2]), string(groups[3])))
		}
	}

	s.buffer = s.appendDecoded(s.buffer[:0], line)
	s.line = append(s.line[:0], s.line[size:]...)
	if len(s.buffer) == 0 {
		return
	}
	if s.inner == nil {
		s.inner = newSearch(s.found)
	}
	s.inner.add(s.buffer)
}

// appendDecoded decodes a line as uuencode if it is in such a file, and otherwise as base64.
func (s *search) appendDecoded(dst, line []byte) []byte {
	if content := bytes.TrimRight(line, "\r\n"); s.inUU && len(content) > 0 {
		var decoded [uuLineRoom]byte
		size, ok := decodeUULine(decoded[:], content)
		// The count in a damaged line may be more than the line holds, and the stream must shrink.
		if ok {
			return append(dst, decoded[:min(size, len(line)*3/4)]...)
		}
		s.inUU = false
	}
	if bytes.HasPrefix(line, []byte("begin ")) {
		s.inUU = true
	}
	return s.base64.appendLine(dst, line)
}
