package config

import (
	"errors"
	"fmt"
	"os"

	"cmmail/internal/textfile"
)

// Load reads and checks a file. Relative paths in it start at its folder.
func Load(path string) (*Config, error) {
	raw, err := os.ReadFile(path)
	if err != nil {
		return nil, fmt.Errorf("reading the configuration: %w", err)
	}
	c := defaults()
	c.source = decode(path, textfile.Decode(raw), c)
	if len(c.source.errs) == 0 {
		c.complete()
	}
	if len(c.source.errs) > 0 {
		return nil, errors.Join(c.source.errs...)
	}
	return c, nil
}
