// Package quickstart writes a first configuration with its keys, or adds domains to one, and says what else to set up.
// [Run] is "cmmta quickstart".
package quickstart

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"slices"
	"strings"

	"cmmail/internal/app/config"
	"cmmail/internal/store/disk"
)

const (
	configName = "cmmail.toml"
	loginsName = "sender_logins" // Postfix's table of who may send as whom
	setupName  = "setup.txt"     // all that quickstart has printed
)

// Options are the answers that quickstart needs. All but Domains and Dir may be empty.
type Options struct {
	Domains      []string
	Dir          string
	DataDir      string
	Hostname     string
	PublicURL    string
	Standalone   bool
	OutgoingOnly bool
	MX           bool
	Postfix      string // its configuration folder
	SizeLimit    string
	FirstPort    uint16
}

// Run writes the files, and prints the instructions to out.
//
// The only configuration that it replaces is the installed sample, and only if that is unchanged. Any other gains
// the domains that it lacks. The keys and logins of an earlier set-up stay, because the keys may be in the DNS.
//
// The configuration is written last, so a run that fails leaves it as it was, and can be repeated.
func Run(ctx context.Context, opts Options, out io.Writer) error {
	s, err := newSite(opts)
	if err != nil {
		return err
	}
	if err := s.fitToPostfix(ctx); err != nil {
		return err
	}
	if err := disk.MakeDir(s.Dir); err != nil {
		return err
	}
	lock, err := lockDir(s.Dir)
	if err != nil {
		return err
	}
	defer lock.Close()

	text, err := os.ReadFile(s.ConfigFile)
	if errors.Is(err, fs.ErrNotExist) || string(text) == config.Sample {
		s.Wiring.findSigners(ctx, s.Names)
		return s.create(out)
	}
	if err != nil {
		return err
	}
	return s.extend(text, out)
}

// create writes a first configuration.
func (s *site) create(out io.Writer) error {
	if err := s.checkExistingLogins(); err != nil {
		return err
	}
	s.NewDomains = s.Names
	s.NewKeys = s.keyFiles(s.Names, s.Name())
	if err := s.writeKeys(); err != nil {
		return err
	}
	if !s.Standalone {
		if err := s.addLogins(s.lackingLogins(), s.Name()); err != nil {
			return err
		}
	}

	text, err := s.render("config.tmpl")
	if err != nil {
		return err
	}
	if err := s.load(text); err != nil {
		return err
	}
	instructions, err := s.render("instructions.tmpl")
	if err != nil {
		return err
	}
	if err := disk.WriteFile(s.path(setupName), instructions); err != nil {
		return err
	}
	return s.finish(text, instructions, out)
}

// checkExistingLogins refuses a folder whose keys and logins would be kept although they are another site's.
func (s *site) checkExistingLogins() error {
	logins, err := os.ReadFile(s.path(loginsName))
	if s.Standalone || err != nil {
		return nil // There is no table to judge.
	}
	isNamed := func(domain config.Domain) bool { return strings.Contains(string(logins), "@"+pattern(domain)) }
	if slices.ContainsFunc(s.Names, isNamed) {
		return nil
	}
	return fmt.Errorf("%s is of another domain, and quickstart replaces nothing: move it away, or choose another --dir",
		s.path(loginsName))
}

// finish puts the configuration in place, and prints the instructions.
func (s *site) finish(text, instructions []byte, out io.Writer) error {
	if err := writeForServer(s.ConfigFile, text); err != nil {
		return err
	}
	if _, err := out.Write(instructions); err != nil {
		return fmt.Errorf("printing what to do next, which is also in %s: %w", s.path(setupName), err)
	}
	return nil
}
