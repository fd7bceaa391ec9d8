package config

import (
	_ "embed"
	"errors"
	"fmt"
	"os"

	"cmmail/internal/text/textfile"
)

// DefaultPath is where the file is, unless a flag says otherwise.
const DefaultPath = "/etc/cmmail/cmmail.toml"

// Sample is the commented file that is installed.
//
//go:embed cmmail.toml
var Sample string

// Load reads and checks a file. Relative paths in it start at its folder.
func Load(path string) (*Config, error) {
	raw, err := os.ReadFile(path)
	if err != nil {
		return nil, fmt.Errorf("reading the configuration: %w", err)
	}

	c := defaults()
	c.source = decode(path, textfile.Decode(raw), c)
	// A value that could not be decoded would only cause misleading errors in the next step.
	if err := errors.Join(c.source.errs...); err != nil {
		return nil, err
	}

	c.complete()
	if err := errors.Join(c.source.errs...); err != nil {
		return nil, err
	}
	return c, nil
}
