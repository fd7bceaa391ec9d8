package linkscan

import "strings"

const (
	// linkFolder is the piece of a link's path that comes before its token.
	linkFolder = "cm"
	// maxWordEnds is how often a space may cut a token within a line, as it does where lines were joined. With more,
	// the letters are a sentence, such as the one after "height_cm_max".
	maxWordEnds = 2
)

// A TokenFinder finds the tokens of cmmail's links in a text of any size, in constant memory. Unlike [Find], it does
// not tell where a link stands, and it errs toward finding too much. It takes "/cm/" and a token at any host and
// inside any number of wrappers, however they are escaped, and whatever line breaks, quote marks or HTML tags cut them.
type TokenFinder struct {
	// Found is called with each token, in lower case.
	Found func(token string)

	escapes unescaper
	current pathSegment
	// suspended is the segment that an HTML tag has cut. The tag is searched too, since it may hold a link.
	suspended pathSegment
}

// A pathSegment is what follows a slash. It is live for as long as it may turn out to be linkFolder or a token.
type pathSegment struct {
	live        bool
	afterFolder bool
	size        int
	text        [ownToken]byte

	gap      gap // what has come since the last character of text
	wordEnds int
}

// A gap is the white space in a segment. A greater one outranks a lesser.
type gap int

const (
	noGap gap = iota
	spaceGap
	lineGap
)

// isInLink reports whether more than a slash speaks for a link.
func (s *pathSegment) isInLink() bool {
	return s.live && (s.afterFolder || s.size > 0)
}

// accepts reports whether the segment may go on with c.
func (s *pathSegment) accepts(c byte) bool {
	if s.afterFolder {
		return isTokenCharacter(c)
	}
	const lowerCaseBit = 'a' - 'A'
	return s.size < len(linkFolder) && c|lowerCaseBit == linkFolder[s.size]
}

// skip passes over a filler.
func (s *pathSegment) skip(c byte) {
	switch c {
	case ' ':
		s.gap = max(s.gap, spaceGap)
	case '\n', '>':
		s.gap = lineGap
	}
}

func (s *pathSegment) add(c byte) {
	if s.gap == spaceGap {
		s.wordEnds++
	}
	s.gap = noGap
	s.text[s.size] = c
	s.size++
	s.live = s.size < ownToken && s.wordEnds <= maxWordEnds
}

// isSignificant has the bytes that matter while there is no live segment and no unfinished escape.
var isSignificant = byteSet("/_>" + escapeMarks)

// Add searches the next bytes of the text.
func (f *TokenFinder) Add(text []byte) {
	for len(text) > 0 {
		if !f.current.live && f.escapes.isIdle() {
			text = text[countInsignificant(text):]
		}
		if len(text) == 0 {
			return
		}
		for _, c := range f.escapes.next(text[0]) {
			f.match(c)
		}
		text = text[1:]
	}
}

// countInsignificant returns how many bytes at the start of text can be skipped.
func countInsignificant(text []byte) int {
	for i, c := range text {
		if isSignificant[c] {
			return i
		}
	}
	return len(text)
}

// Finish ends the text.
func (f *TokenFinder) Finish() {
	f.Add([]byte("\""))
}

// match takes one byte of the unescaped text.
func (f *TokenFinder) match(c byte) {
	segment := &f.current
	switch {
	case c == '/' || c == '_': // Proofpoint writes a slash as an underscore.
		isFolder := segment.live && strings.EqualFold(string(segment.text[:segment.size]), linkFolder)
		*segment = pathSegment{live: true, afterFolder: isFolder}
	case c == '>' && f.suspended.live && !segment.isInLink():
		f.current = f.suspended
		f.current.skip(c)
		f.suspended.live = false
	case !segment.live:
	case isFiller(c):
		segment.skip(c)
	case c == '<':
		f.suspended = f.current
		segment.live = false
	case segment.accepts(c):
		segment.add(c)
		if segment.size == ownToken {
			f.report(string(segment.text[:]))
		}
	default:
		segment.live = false
	}
}

// report passes over a token in mixed case, which base64 has by chance and no mail program makes of ours.
func (f *TokenFinder) report(token string) {
	lower := strings.ToLower(token)
	if token == lower || token == strings.ToUpper(token) {
		f.Found(lower)
	}
}

// isTokenCharacter knows the alphabet of base32.
func isTokenCharacter(c byte) bool {
	return isLetter(c) || ('2' <= c && c <= '7')
}

func isLetter(c byte) bool {
	return ('a' <= c && c <= 'z') || ('A' <= c && c <= 'Z')
}

// isFiller reports whether c may have been put into a link on its way: white space, a quote mark, the backslash of
// JSON, the "!" with which Sendmail breaks a long line, or part of an invisible character outside ASCII.
func isFiller(c byte) bool {
	return c <= ' ' || c > '~' || c == '>' || c == '|' || c == '\\' || c == '!'
}
