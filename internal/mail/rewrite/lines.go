package rewrite

import (
	"bytes"
	"io"

	"github.com/segmentio/asm/base64"
)

// maxLineEnd bounds the white space, with the line end, after a regular line of base64.
const maxLineEnd = 16

// regularLines describes the start of a media part that can be encoded again, byte for byte, from the content alone.
// For ordinary base64 that is all but the last line. For an unencoded part it is everything, and for other encodings
// it is nothing.
type regularLines struct {
	Index int    `json:"index"`           // of the media in its message
	Size  int64  `json:"size"`            // the decoded bytes that the lines hold
	Width int    `json:"width,omitempty"` // the base64 characters on each line, or 0 if unencoded
	End   string `json:"end,omitempty"`   // the white space after them
}

// takeRegularLines decodes the regular start of the current part to dst.
func takeRegularLines(dst io.Writer, in *scanner, enc encoding) (*regularLines, error) {
	lines := &regularLines{}
	var err error
	switch enc {
	case encodingIdentity:
		lines.Size, err = io.Copy(dst, in)
	case encodingBase64:
		err = lines.takeBase64(dst, in)
	}
	return lines, err
}

// takeBase64 decodes lines for as long as they have the width and the end of the first. It works a window at a time,
// and leaves the whole of a window unread if something in it does not decode.
func (l *regularLines) takeBase64(dst io.Writer, in *scanner) error {
	raw, _, err := in.window()
	if err != nil {
		return err
	}
	first := raw[:bytes.IndexByte(raw, '\n')+1]
	width := len(bytes.TrimRight(first, " \t\r\n"))
	if width == 0 || width%4 != 0 || len(first)-width > maxLineEnd {
		return nil
	}
	l.Width = width
	l.End = string(first[width:])
	stride := len(first)

	text := make([]byte, 0, cap(in.buf))
	content := make([]byte, cap(in.buf))
	for {
		text = l.appendCharacters(text[:0], raw)
		// The decoder skips line ends, so a short result also reveals an irregular line.
		n, decodeErr := base64.StdEncoding.Decode(content, text)
		regular := decodeErr == nil && n == len(text)/4*3
		if !regular || n == 0 {
			return nil
		}
		if _, err := dst.Write(content[:n]); err != nil {
			return err
		}
		l.Size += int64(n)

		in.skip(len(text) / width * stride)
		raw, _, err = in.window()
		if err != nil {
			return err
		}
	}
}

// appendCharacters appends the regular lines at the start of raw to text, without their ends. A line with padding is
// not regular.
func (l *regularLines) appendCharacters(text, raw []byte) []byte {
	width := l.Width
	stride := width + len(l.End)
	for len(raw) >= stride && string(raw[width:stride]) == l.End && raw[width-1] != '=' {
		text = append(text, raw[:width]...)
		raw = raw[stride:]
	}
	return text
}

// bytesPerLine returns how many decoded bytes a line of base64 holds.
func (l *regularLines) bytesPerLine() int {
	return l.Width / 4 * 3
}

// encode writes the lines again, from the start of the media's content.
func (l *regularLines) encode(w io.Writer, content io.Reader) error {
	if l.Width == 0 {
		_, err := io.CopyN(w, content, l.Size)
		return unexpectedEOF(err)
	}

	perLine := l.bytesPerLine()
	block := make([]byte, max(1, windowSize/perLine)*perLine)
	text := make([]byte, len(block)/3*4)
	var out []byte
	for left := l.Size; left > 0; left -= int64(len(block)) {
		block = block[:min(int64(len(block)), left)]
		if _, err := io.ReadFull(content, block); err != nil {
			return unexpectedEOF(err)
		}
		base64.StdEncoding.Encode(text, block)

		out = out[:0]
		for i := range len(block) / perLine {
			out = append(out, text[i*l.Width:(i+1)*l.Width]...)
			out = append(out, l.End...)
		}
		if _, err := w.Write(out); err != nil {
			return err
		}
	}
	return nil
}

// encodedSize returns the number of bytes that encode writes.
func (l *regularLines) encodedSize() int64 {
	if l.Width == 0 {
		return l.Size
	}
	lineCount := l.Size / int64(l.bytesPerLine())
	return lineCount * int64(l.Width+len(l.End))
}

// unexpectedEOF turns io.EOF into io.ErrUnexpectedEOF, for a reader whose size is known.
func unexpectedEOF(err error) error {
	if err == io.EOF { //nolint:errorlint // io.Reader returns EOF itself
		return io.ErrUnexpectedEOF
	}
	return err
}
