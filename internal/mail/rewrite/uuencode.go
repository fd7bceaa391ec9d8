package rewrite

import (
	"bytes"

	"golang.org/x/text/transform"
)

const (
	// maxUULine is far more than the characters of any valid line.
	maxUULine = 1000
	// uuLineRoom is enough for the bytes that one line decodes to, whose count has six bits.
	uuLineRoom = 64
)

// A uuDecoder decodes one uuencoded file, from its "begin" line to its "end" line. Any other text is damage.
type uuDecoder struct {
	transform.NopResetter
	begun bool
	ended bool
}

func (d *uuDecoder) Transform(dst, src []byte, atEOF bool) (n, used int, err error) {
	for used < len(src) {
		line, _, whole := bytes.Cut(src[used:], []byte("\n"))
		switch {
		case len(line) > maxUULine:
			return n, used, errDamaged
		case !whole && !atEOF:
			return n, used, transform.ErrShortSrc
		case len(dst)-n < uuLineRoom:
			return n, used, transform.ErrShortDst
		}
		decoded, ok := d.line(dst[n:], bytes.TrimSuffix(line, []byte("\r")))
		if !ok {
			return n, used, errDamaged
		}
		n += decoded
		used = min(len(src), used+len(line)+1)
	}
	if atEOF && d.begun && !d.ended {
		return n, used, errDamaged
	}
	return n, used, nil
}

// line decodes any line to dst, and reports whether it is valid at this point of the file.
func (d *uuDecoder) line(dst, line []byte) (n int, ok bool) {
	trimmed := bytes.TrimSpace(line)
	switch {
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
	default:
		return decodeUULine(dst, line)
	}
}

// decodeUULine decodes a line of content: a count of bytes, and then four characters for every three bytes. One more
// character may follow, which some encoders use as a checksum.
func decodeUULine(dst, line []byte) (n int, ok bool) {
	size := int(uuValue(line[0]))
	groups := (size + 2) / 3
	characters := line[1:]
	if len(characters) > 4*groups+1 || bytes.ContainsFunc(line, isNotUU) {
		return 0, false
	}
	for group := range groups {
		var bits uint32
		for i := 4 * group; i < 4*group+4; i++ {
			bits <<= 6
			// Spaces stand for zeros, and get stripped from the ends of lines.
			if i < len(characters) {
				bits |= uuValue(characters[i])
			}
		}
		dst[3*group] = byte(bits >> 16)
		dst[3*group+1] = byte(bits >> 8)
		dst[3*group+2] = byte(bits)
	}
	return size, true
}

// uuValue returns the six bits for which a character stands.
func uuValue(c byte) uint32 {
	return uint32(c-' ') & 63
}

func isNotUU(r rune) bool {
	return r < ' ' || r > '`'
}
