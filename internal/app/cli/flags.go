package cli

import (
	"errors"
	"fmt"
	"io/fs"

	"cmmail/internal/app/config"
)

// ConfigFlag is the --config flag.
type ConfigFlag struct {
	Config string `short:"c" default:"${config}" placeholder:"FILE" help:"The configuration file (default: ${default})."`
}

// JSONFlag is the --json flag.
type JSONFlag struct {
	JSON bool `name:"json" help:"Print JSON, for programs."`
}

// Load reads the file that the flag names.
func (f ConfigFlag) Load() (*config.Config, error) {
	cfg, err := config.Load(f.Config)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("%w: name the file with --config, or write one with cmmta quickstart", err)
	}
	return cfg, err
}
