package rewrite

import (
	"bytes"
	"encoding/hex"
	"errors"
	"io"
	"strings"

	"golang.org/x/text/transform"
)

// An encoding is a Content-Transfer-Encoding.
type encoding string

const (
	identity   encoding = ""
	inBase64   encoding = "base64"
	inQuoted   encoding = "quoted-printable"
	inUUEncode encoding = "x-uuencode"
)

var encodings = map[string]encoding{
	"": identity, "7bit": identity, "8bit": identity, "binary": identity,
	"7-bit": identity, "8-bit": identity, "7bits": identity, "8bits": identity,
	"base64": inBase64, "quoted-printable": inQuoted,
	"x-uuencode": inUUEncode, "x-uue": inUUEncode, "uuencode": inUUEncode, "uue": inUUEncode,
}

// errDamaged means that decoders could disagree on the content, so that only the
// raw bytes can be trusted.
var errDamaged = errors.New("damaged transfer encoding")

// Media is decoded strictly. In text, a stray "=" stands for itself, as in every
// mail client.
type strictness bool

const (
	strict  strictness = true
	lenient strictness = false
)

// decode differs from the standard library's decoders in taking what real mail
// holds (spaces, no padding, long lines) while never dropping a byte in silence.
func (e encoding) decode(r io.Reader, s strictness) io.Reader {
	switch e {
	case inBase64:
		return transform.NewReader(r, &base64Decoder{strictness: s, lineEnds: 1})
	case inQuoted:
		return transform.NewReader(r, &quotedDecoder{strictness: s})
	case inUUEncode:
		return transform.NewReader(r, &uuDecoder{})
	}
	return r
}

type base64Decoder struct {
	transform.NopResetter
	strictness strictness

	bits    uint32
	count   uint // of bits not yet written
	padding uint // "=" seen

	spaced   bool // a space or tab has come since the last character, on its line
	lineEnds int  // since the last character
	afterGap int  // characters since the first gap inside a line, or empty line
}

var sextets = func() (table [256]int8) {
	for c := range table {
		table[c] = int8(strings.IndexByte("ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/", byte(c)))
	}
	return table
}()

func (d *base64Decoder) Transform(dst, src []byte, atEOF bool) (n, used int, err error) {
	for ; used < len(src); used++ {
		switch c := src[used]; {
		case n == len(dst):
			return n, used, transform.ErrShortDst
		case sextets[c] >= 0 && d.padding == 0:
			if d.afterGap > 0 || d.lineEnds > 1 || (d.spaced && d.lineEnds == 0) {
				d.afterGap++
			}
			d.spaced, d.lineEnds = false, 0
			d.bits, d.count = d.bits<<6|uint32(sextets[c]), d.count+6
			if d.count >= 8 {
				d.count -= 8
				dst[n] = byte(d.bits >> d.count)
				n++
			}
		case c == '=':
			d.padding++
		case c == '\n':
			d.lineEnds++
		case c == ' ' || c == '\t':
			d.spaced = true
		case c != '\r':
			return n, used, errDamaged
		}
	}
	if atEOF && !d.endsWell() {
		return n, used, errDamaged
	}
	return n, used, nil
}

// endsWell looks for the traces of a character lost or gained on the way, which
// would garble everything after it.
func (d *base64Decoder) endsWell() bool {
	if loneCharacter := d.count == 6; loneCharacter || d.strictness == lenient {
		return !loneCharacter
	}
	spareBits := d.bits & (1<<d.count - 1)
	// Words such as "Sent from my phone" are valid base64, but not laid out like it.
	const longestFooter = 1000
	footer := d.padding == 0 && d.afterGap > 0 && d.afterGap < longestFooter
	return spareBits == 0 && (d.padding == 0 || d.padding == d.count/2) && !footer
}

type quotedDecoder struct {
	transform.NopResetter
	strictness strictness
}

// Transform follows RFC 2045 §6.7.
func (d *quotedDecoder) Transform(dst, src []byte, atEOF bool) (n, used int, err error) {
	for used < len(src) {
		if n == len(dst) {
			return n, used, transform.ErrShortDst
		}
		c, rest := src[used], src[used+1:]
		if c != '=' && c != ' ' && c != '\t' {
			dst[n], n, used = c, n+1, used+1
			continue
		}
		const lookAhead = 80
		if len(rest) < lookAhead && !atEOF {
			return n, used, transform.ErrShortSrc
		}
		rest = rest[:min(len(rest), lookAhead)]
		afterSpace := bytes.TrimLeft(rest, " \t")
		lineEnd := len(afterSpace) - len(bytes.TrimPrefix(bytes.TrimPrefix(afterSpace, []byte("\r")), []byte("\n")))
		endsLine := (lineEnd > 0 && afterSpace[lineEnd-1] == '\n') || (len(afterSpace) == 0 && len(rest) < lookAhead)
		switch {
		case c == '=' && endsLine:
			used += 1 + len(rest) - len(afterSpace) + lineEnd
		case c == '=' && len(rest) >= 2 && isHex(dst[n:], rest[:2]):
			n, used = n+1, used+3
		// Some decoders drop white space at the end of a line, and some keep it.
		case (c == '=' || endsLine) && d.strictness == strict:
			return n, used, errDamaged
		default:
			dst[n], n, used = c, n+1, used+1
		}
	}
	return n, used, nil
}

// isHex decodes a pair of digits to dst, if it is one.
func isHex(dst, pair []byte) bool {
	_, err := hex.Decode(dst, pair)
	return err == nil
}

type uuDecoder struct {
	transform.NopResetter
	begun, ended bool
}

func (d *uuDecoder) Transform(dst, src []byte, atEOF bool) (n, used int, err error) {
	for used < len(src) {
		line, _, whole := bytes.Cut(src[used:], []byte("\n"))
		switch {
		case len(line) > maxDelimiter:
			return n, used, errDamaged
		case !whole && !atEOF:
			return n, used, transform.ErrShortSrc
		case len(dst)-n < 64:
			return n, used, transform.ErrShortDst
		}
		decoded, ok := d.line(dst[n:], bytes.TrimSuffix(line, []byte("\r")))
		if !ok {
			return n, used, errDamaged
		}
		n, used = n+decoded, min(len(src), used+len(line)+1)
	}
	if atEOF && d.begun && !d.ended {
		return n, used, errDamaged
	}
	return n, used, nil
}

func (d *uuDecoder) line(dst, line []byte) (n int, ok bool) {
	switch trimmed := bytes.TrimSpace(line); {
	case len(trimmed) == 0:
		return 0, true
	case !d.begun:
		d.begun = bytes.HasPrefix(line, []byte("begin "))
		return 0, d.begun
	case d.ended:
		return 0, false
	case string(trimmed) == "end":
		d.ended = true
		return 0, true
	}
	size := int(line[0]-' ') & 63
	groups := (size + 2) / 3
	if len(line) > 2+4*groups || bytes.ContainsFunc(line, func(r rune) bool { return r < ' ' || r > '`' }) {
		return 0, false
	}
	for g := range groups {
		var bits uint32
		for i := 1 + 4*g; i < 5+4*g; i++ {
			bits <<= 6
			if i < len(line) { // spaces, which stand for zeros, get stripped from line ends
				bits |= uint32(line[i]-' ') & 63
			}
		}
		dst[3*g], dst[3*g+1], dst[3*g+2] = byte(bits>>16), byte(bits>>8), byte(bits)
	}
	return size, true
}
