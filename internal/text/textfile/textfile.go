// Package textfile reads text as people's editors save it.
package textfile

import (
	"bytes"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

// Decode returns UTF-8 with no byte-order mark. Windows editors write one, and some
// of them UTF-16. Bytes of a legacy code page become U+FFFD.
func Decode(content []byte) []byte {
	if text, _, err := transform.Bytes(unicode.BOMOverride(encoding.Nop.NewDecoder()), content); err == nil {
		content = text
	}
	return bytes.ToValidUTF8(content, []byte("\uFFFD"))
}
