package config

import (
	"bytes"
	"errors"
	"fmt"
	"os"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

// Load reads and checks a file. Relative paths in it start at its folder.
func Load(path string) (*Config, error) {
	raw, err := os.ReadFile(path)
	if err != nil {
		return nil, fmt.Errorf("reading the configuration: %w", err)
	}
	// Windows editors write a byte-order mark, and some of them UTF-16.
	text, _, err := transform.Bytes(unicode.BOMOverride(encoding.Nop.NewDecoder()), raw)
	if err != nil {
		return nil, fmt.Errorf("%s: %w: save it as UTF-8", path, err)
	}
	c := defaults()
	c.source = decode(path, bytes.ToValidUTF8(text, []byte("\uFFFD")), c) // a code page is harmless in a comment
	if len(c.source.errs) == 0 {
		c.complete()
	}
	if len(c.source.errs) > 0 {
		return nil, errors.Join(c.source.errs...)
	}
	return c, nil
}
