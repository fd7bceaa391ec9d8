package rewrite

import (
	"bytes"
	"encoding/base64"
	"io"
	"strings"

	"golang.org/x/text/transform"
)

// lineWidth is the longest encoded line that RFC 2045 allows.
const lineWidth = 76

// maxFooter bounds the characters after a gap in base64 that are taken for a footer, and not for content.
const maxFooter = 1000

// base64Values holds the six bits for which each character stands, or -1.
var base64Values = func() [256]int8 {
	const alphabet = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/"
	var values [256]int8
	for c := range values {
		values[c] = int8(strings.IndexByte(alphabet, byte(c)))
	}
	return values
}()

// A base64Decoder decodes a byte at a time. Most of a media part takes the faster way of regularLines.
type base64Decoder struct {
	transform.NopResetter
	strictness strictness

	bits     uint32
	bitCount uint // how many of the low bits have not been written yet
	padding  uint // how many "=" have been read

	// A gap is an empty line, or white space inside a line.
	spaced   bool // a space or a tab has come since the last character
	lineEnds int  // how many have come since the last character
	afterGap int  // how many characters have come since the first gap
}

func (d *base64Decoder) Transform(dst, src []byte, atEOF bool) (n, used int, err error) {
	for ; used < len(src); used++ {
		if n == len(dst) {
			return n, used, transform.ErrShortDst
		}
		switch c := src[used]; {
		case base64Values[c] >= 0 && d.padding == 0:
			d.countGap()
			d.bits = d.bits<<6 | uint32(base64Values[c])
			d.bitCount += 6
			if d.bitCount >= 8 {
				d.bitCount -= 8
				dst[n] = byte(d.bits >> d.bitCount)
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

// countGap updates the record of gaps for one more character.
func (d *base64Decoder) countGap() {
	if d.afterGap > 0 || d.lineEnds > 1 || (d.spaced && d.lineEnds == 0) {
		d.afterGap++
	}
	d.spaced = false
	d.lineEnds = 0
}

// endsWell looks for the traces of a character that was lost or gained on the way, which would garble everything
// after it.
func (d *base64Decoder) endsWell() bool {
	if d.bitCount == 6 {
		return false // A single character cannot make a byte.
	}
	if d.strictness == lenient {
		return true
	}
	if spareBits := d.bits & (1<<d.bitCount - 1); spareBits != 0 {
		return false
	}
	if d.padding > 0 {
		return d.padding == d.bitCount/2
	}
	// Words such as "Sent from my phone" are valid base64, but are not laid out like it.
	endsInFooter := d.afterGap > 0 && d.afterGap < maxFooter
	return !endsInFooter
}

// newBase64Writer encodes to w in lines. Close writes the last characters, and no line end after them.
func newBase64Writer(w io.Writer) io.WriteCloser {
	return base64.NewEncoder(base64.StdEncoding, &lineBreaker{w: w})
}

func writeBase64(w io.Writer, content io.Reader) error {
	encoder := newBase64Writer(w)
	if _, err := io.Copy(encoder, content); err != nil {
		return err
	}
	return encoder.Close()
}

// A lineBreaker cuts base64 into lines of lineWidth.
type lineBreaker struct {
	w      io.Writer
	column int
}

func (l *lineBreaker) Write(text []byte) (int, error) {
	var out bytes.Buffer
	for _, c := range text {
		if l.column == lineWidth {
			out.WriteString("\r\n")
			l.column = 0
		}
		out.WriteByte(c)
		l.column++
	}
	_, err := out.WriteTo(l.w)
	return len(text), err
}
