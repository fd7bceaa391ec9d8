package rewrite

import (
	"bytes"
	"io"

	"github.com/segmentio/asm/base64"
)

// lines describes the start of a media part that can be encoded again, byte for
// byte, from the content alone. For ordinary base64 that is all but the last
// line; for an unencoded part, all of it; for other encodings, nothing.
type lines struct {
	Index int    `json:"index"`           // of the media in its message
	Size  int64  `json:"size"`            // decoded bytes that the lines hold
	Width int    `json:"width,omitempty"` // base64 characters on each line; 0 if unencoded
	End   string `json:"end,omitempty"`   // the white space after them
}

// takeLines decodes the regular start of the current part to dst.
func takeLines(dst io.Writer, in *scanner, enc encoding) (*lines, error) {
	l := &lines{}
	var err error
	switch enc {
	case identity:
		l.Size, err = io.Copy(dst, in)
	case inBase64:
		err = l.takeBase64(dst, in)
	}
	return l, err
}

func (l *lines) takeBase64(dst io.Writer, in *scanner) error {
	raw, _, err := in.window()
	if err != nil {
		return err
	}
	first := raw[:bytes.IndexByte(raw, '\n')+1]
	width := len(bytes.TrimRight(first, " \t\r\n"))
	if width == 0 || width%4 != 0 || len(first)-width > 16 {
		return nil
	}
	l.Width, l.End = width, string(first[width:])

	text, content := make([]byte, 0, cap(in.buf)), make([]byte, cap(in.buf))
	for stride := len(first); ; {
		text = text[:0]
		for ; len(raw) >= stride && string(raw[width:stride]) == l.End && raw[width-1] != '='; raw = raw[stride:] {
			text = append(text, raw[:width]...)
		}
		// The decoder skips line ends, so a short result also means an odd line.
		n, damage := base64.StdEncoding.Decode(content, text)
		if regular := damage == nil && n == len(text)/4*3; !regular || n == 0 {
			return nil
		}
		if _, err := dst.Write(content[:n]); err != nil {
			return err
		}
		l.Size += int64(n)
		in.skip(len(text) / width * stride)
		if raw, _, err = in.window(); err != nil {
			return err
		}
	}
}

// encode writes the lines from the start of the media's content.
func (l *lines) encode(w io.Writer, content io.Reader) error {
	if l.Width == 0 {
		_, err := io.CopyN(w, content, l.Size)
		return noEOF(err)
	}
	perLine := l.Width / 4 * 3
	block := make([]byte, max(1, peekSize/perLine)*perLine)
	text := make([]byte, len(block)/3*4)
	var out []byte
	for left := l.Size; left > 0; left -= int64(len(block)) {
		block = block[:min(int64(len(block)), left)]
		if _, err := io.ReadFull(content, block); err != nil {
			return noEOF(err)
		}
		base64.StdEncoding.Encode(text, block)
		out = out[:0]
		for i := range len(block) / perLine {
			out = append(append(out, text[i*l.Width:(i+1)*l.Width]...), l.End...)
		}
		if _, err := w.Write(out); err != nil {
			return err
		}
	}
	return nil
}

func (l *lines) encodedSize() int64 {
	if l.Width == 0 {
		return l.Size
	}
	return l.Size / int64(l.Width/4*3) * int64(l.Width+len(l.End))
}

func noEOF(err error) error {
	if err == io.EOF { //nolint:errorlint // io.Reader returns EOF itself
		return io.ErrUnexpectedEOF
	}
	return err
}
