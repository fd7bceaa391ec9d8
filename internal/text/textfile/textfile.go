// Package textfile turns a file that a person saved in an editor into plain UTF-8.
// Call [Decode] before parsing such a file.
package textfile

import (
	"bytes"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

// Decode returns content as UTF-8 with no byte order mark. Windows editors write such a mark,
// and some of them write UTF-16. Bytes of a legacy code page become U+FFFD.
func Decode(content []byte) []byte {
	decoder := unicode.BOMOverride(encoding.Nop.NewDecoder())
	text, _, err := transform.Bytes(decoder, content)
	if err != nil {
		text = content
	}
	return bytes.ToValidUTF8(text, []byte("\uFFFD"))
}
