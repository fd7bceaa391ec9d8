package rewrite

import (
	"bytes"
	"encoding/base64"
)

// shortestFullLine is the least width at which mail programs wrap base64.
const shortestFullLine = 60

// A looseBase64 decodes lines without knowing where base64 starts. Like a mail client, it skips stray characters. It
// starts afresh where a header may have ended, after padding, and after a line that has lost or gained a character.
type looseBase64 struct {
	bits     uint32
	bitCount uint // how many of the low bits have not been written yet
	padded   bool // the last character was "="
	strayed  bool // there has been a stray character since the last empty line

	width   int // how many characters the last line had
	repeats int // how many lines before it had as many
}

// appendLine appends what a line decodes to, which is nothing if it is plainly not base64.
func (d *looseBase64) appendLine(dst, line []byte) []byte {
	// The library is several times quicker, and most lines of a large mail are whole groups and nothing else.
	content := bytes.TrimSuffix(line, []byte("\r\n"))
	if d.bitCount == 0 && len(content) >= shortestFullLine && len(content)%4 == 0 {
		decoded, err := base64.RawStdEncoding.AppendDecode(dst, content)
		isWhole := len(decoded)-len(dst) == len(content)/4*3
		if err == nil && isWhole {
			d.padded = false
			d.endLine(line, len(content))
			return decoded
		}
	}
	return d.appendLoosely(dst, line)
}

func (d *looseBase64) appendLoosely(dst, line []byte) []byte {
	const strayAllowance = 8
	start := len(dst)
	strays := 0
	width := 0
	for i, c := range line {
		switch value := base64Values[c]; {
		case value >= 0:
			if d.padded {
				d.padded = false
				d.bitCount = 0
			}
			width++
			d.bits = d.bits<<6 | uint32(value)
			d.bitCount += 6
			if d.bitCount >= 8 {
				d.bitCount -= 8
				dst = append(dst, byte(d.bits>>d.bitCount))
			}
		case c == '=':
			d.padded = d.padded || !isSoftBreak(line, i)
		case c != '\r' && c != '\n' && c != ' ' && c != '\t':
			d.strayed = true
			strays++
			if strays > strayAllowance+i/4 {
				d.bitCount = 0
				return dst[:start]
			}
		}
	}

	d.endLine(line, width)
	return dst
}

// endLine starts afresh if the next line is unlikely to go on from this one, which had width characters of base64.
func (d *looseBase64) endLine(line []byte, width int) {
	const maxSlip = 3
	endsHeader := d.strayed && len(bytes.TrimSpace(line)) == 0
	wasRegular := d.repeats > 0 && d.width >= shortestFullLine && d.width%4 == 0
	isFullLine := wasRegular && max(width-d.width, d.width-width) <= maxSlip
	if endsHeader || isFullLine || isContentField(line) {
		d.bitCount = 0
	}
	if endsHeader {
		d.strayed = false
	}

	d.repeats++
	if width != d.width {
		d.repeats = 0
	}
	d.width = width
}

// isSoftBreak reports whether the "=" at line[i] is likely from quoted-printable around the base64, as in an encoded
// attached message. That breaks only lines that are full.
func isSoftBreak(line []byte, i int) bool {
	return i >= lineWidth-4 && (string(line[i+1:]) == "\r\n" || string(line[i+1:]) == "\n")
}

// isContentField recognises a line after which content may start, if a header lacks its empty line.
func isContentField(line []byte) bool {
	const prefix = "content-"
	return len(line) > len(prefix) && bytes.EqualFold(line[:len(prefix)], []byte(prefix))
}
