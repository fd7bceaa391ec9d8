package linkscan

import (
	"bytes"
	"encoding/hex"
	"html"
)

const (
	// escapeMarks start the escapes of quoted-printable, URLs, HTML, and Proofpoint's second and third format.
	escapeMarks = "=%&-*"
	// maxPending is more bytes than the unfinished escapes around one character have together.
	maxPending = 48
)

var (
	isEscapeMark = byteSet(escapeMarks)
	isHexDigit   = byteSet("0123456789abcdefABCDEF")
)

// byteSet returns a table that is true for each byte of s. Every byte of a mail is looked up in such tables.
func byteSet(s string) *[256]bool {
	var set [256]bool
	for i := range len(s) {
		set[s[i]] = true
	}
	return &set
}

// An unescaper undoes every kind of escape at once, and escapes of escapes, a byte at a time. It need not know which
// kinds a text uses, because the part of a link that is searched for has no escape mark that it could misread.
type unescaper struct {
	pending []byte // unfinished escapes, the innermost last
	wrapped bool   // a line has ended since the last pending byte, so that quote marks may follow
	out     []byte
}

// isIdle reports whether any byte but an escape mark would come out as it goes in.
func (u *unescaper) isIdle() bool {
	return len(u.pending) == 0
}

// next takes one byte, and returns those that are settled by it. They are valid until the next call.
func (u *unescaper) next(c byte) []byte {
	u.out = u.out[:0]
	u.push(c)
	return u.out
}

func (u *unescaper) push(c byte) {
	switch {
	case c == '&' && u.endsInDecimal():
		u.push(';')
		u.push(c)
	case isEscapeMark[c]:
		u.hold(c)
	case u.isIdle():
		u.out = append(u.out, c)
	case c == '\n' && u.pending[len(u.pending)-1] == '=': // a soft line break
		u.pending = u.pending[:len(u.pending)-1]
	case c == '\n':
		u.wrapped = true
	case c <= ' ' || (c == '>' && u.wrapped):
		// A line break may cut an escape, and UTF-16 has a zero beside each of its bytes.
	default:
		u.hold(c)
		u.resolve()
	}
}

// endsInDecimal reports whether the innermost escape is a reference such as "&#47", which needs no semicolon.
func (u *unescaper) endsInDecimal() bool {
	beforeDigits := bytes.TrimRight(u.pending, "0123456789")
	return len(beforeDigits) < len(u.pending) && bytes.HasSuffix(beforeDigits, []byte("&#"))
}

// hold adds c to the pending bytes. A rule such as "=====" would otherwise make them grow without end.
func (u *unescaper) hold(c byte) {
	if len(u.pending) == maxPending {
		const half = maxPending / 2
		u.out = append(u.out, u.pending[:half]...)
		u.pending = append(u.pending[:0], u.pending[half:]...)
	}
	u.pending = append(u.pending, c)
	u.wrapped = false
}

// resolve decodes the innermost escape if it is complete. If it proves not to be one, nothing around it is either.
func (u *unescaper) resolve() {
	start := len(u.pending) - 1
	for start > 0 && !isEscapeMark[u.pending[start]] {
		start--
	}
	decoded, state := readEscape(u.pending[start:])
	switch state {
	case escapeComplete:
		u.pending = u.pending[:start]
		for i := range len(decoded) {
			u.push(decoded[i])
		}
	case escapeInvalid:
		u.out = append(u.out, u.pending...)
		u.pending = u.pending[:0]
	}
}

type escapeState int

const (
	escapeInvalid escapeState = iota
	escapeUnfinished
	escapeComplete
)

// readEscape judges an escape by its last byte. The bytes before that have been found to be an unfinished escape.
func readEscape(escape []byte) (decoded string, state escapeState) {
	switch escape[0] {
	case '&':
		return readEntity(escape)
	case '=', '%':
		return readHexPair(escape[1:])
	case '-', '*':
		// These marks are common in text, so only the escapes that hide a slash count.
		decoded, state = readHexPair(escape[1:])
		if state == escapeComplete && decoded != "/" && decoded != "%" {
			return "", escapeInvalid
		}
		return decoded, state
	default:
		return "", escapeInvalid
	}
}

func readHexPair(digits []byte) (decoded string, state escapeState) {
	if !isHexDigit[digits[len(digits)-1]] {
		return "", escapeInvalid
	}
	if len(digits) == 1 {
		return "", escapeUnfinished
	}
	var value [1]byte
	_, _ = hex.Decode(value[:], digits) // Both digits have been checked.
	return string(value[:]), escapeComplete
}

func readEntity(entity []byte) (decoded string, state escapeState) {
	last := entity[len(entity)-1]
	isDigit := '0' <= last && last <= '9'
	// A decimal reference ends after its digits, even without a semicolon.
	isDecimal := len(entity) > len("&#1") && entity[1] == '#' && entity[2] != 'x' && entity[2] != 'X'
	if isDigit || last == '#' || (isLetter(last) && !isDecimal) {
		return "", escapeUnfinished
	}
	decoded = html.UnescapeString(string(entity))
	if len(decoded) >= len(entity) {
		return "", escapeInvalid
	}
	return decoded, escapeComplete
}
