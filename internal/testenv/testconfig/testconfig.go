// Package testconfig gives tests a checked configuration.
package testconfig

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"cmmail/internal/app/config"
	"cmmail/internal/testenv"
)

const required = `
hostname = "mail.sender.test"
data_dir = "data"
public_url = "https://media.sender.test"
local_domains = ["sender.test"]
delivery.resolver = "127.0.0.1:9" # no test may ask a real one
`

// Load returns the configuration of a site for sender.test. Each setting is a line with a dotted key.
func Load(t testing.TB, settings ...string) *config.Config {
	t.Helper()
	path := filepath.Join(t.TempDir(), "cmmail.toml")
	testenv.Check(t, os.WriteFile(path, []byte(required+strings.Join(settings, "\n")), 0o600))
	cfg, err := config.Load(path)
	testenv.Check(t, err)
	return cfg
}
