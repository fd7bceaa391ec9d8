// Package quickstart writes a first configuration with its keys, and says what else to set up.
// [Run] is "cmmta quickstart".
package quickstart

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"

	"cmmail/internal/app/config"
	"cmmail/internal/mail/dkim"
	"cmmail/internal/store/disk"
)

const (
	configName = "cmmail.toml"
	loginsName = "sender_logins" // Postfix's table of who may send as whom

	replacesNothing = "quickstart replaces nothing: move it away, or choose another --dir"
)

// Options are the answers that quickstart needs. All but Domain and Dir may be empty.
type Options struct {
	Domain       string
	Dir          string
	DataDir      string
	Hostname     string
	PublicURL    string
	Standalone   bool
	OutgoingOnly bool
}

// Run writes the files, and prints the instructions to out.
//
// The only configuration that it replaces is the installed sample, and only if that is unchanged.
// It keeps the keys and logins of an earlier set-up, because the keys may be published in the DNS.
func Run(opts Options, out io.Writer) error {
	s, err := newSite(opts)
	if err != nil {
		return err
	}
	if err := s.checkExistingLogins(); err != nil {
		return err
	}
	if err := s.checkExistingConfig(); err != nil {
		return err
	}
	if err := s.writeFiles(); err != nil {
		return err
	}
	if err := s.loadFiles(); err != nil {
		return err
	}

	instructions, err := s.render("instructions.tmpl")
	if err != nil {
		return err
	}
	if _, err := out.Write(instructions); err != nil {
		return err
	}
	// A second run is refused, so the instructions are saved for later.
	return disk.WriteFile(filepath.Join(s.Dir, "setup.txt"), instructions)
}

// checkExistingLogins refuses a table of logins that would be kept although it is for another domain.
func (s *site) checkExistingLogins() error {
	if s.Standalone {
		return nil
	}
	path := filepath.Join(s.Dir, loginsName)
	logins, err := os.ReadFile(path)
	if err != nil {
		return nil // There is no table to judge.
	}
	if !strings.Contains(string(logins), "@"+regexp.QuoteMeta(string(s.Name))) {
		return fmt.Errorf("%s is of another domain, and %s", path, replacesNothing)
	}
	return nil
}

// checkExistingConfig refuses to replace a configuration that someone has written.
func (s *site) checkExistingConfig() error {
	text, err := os.ReadFile(s.ConfigFile)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	if err != nil {
		return err
	}
	if string(text) != config.Sample {
		return fmt.Errorf("%s is there already, and %s", s.ConfigFile, replacesNothing)
	}
	return nil
}

// writeFiles writes the configuration last, so that a run that fails can be repeated.
func (s *site) writeFiles() error {
	if err := disk.MakeDir(s.Dir); err != nil {
		return err
	}
	for _, algorithm := range []string{"rsa", "ed25519"} {
		if err := writeKeyIfMissing(filepath.Join(s.Dir, "dkim-"+algorithm+".key"), algorithm); err != nil {
			return err
		}
	}
	logins := filepath.Join(s.Dir, loginsName)
	if !s.Standalone && !exists(logins) {
		if err := s.writeTemplate(logins, "logins.tmpl"); err != nil {
			return err
		}
	}
	return s.writeTemplate(s.ConfigFile, "config.tmpl")
}

// loadFiles reads the configuration and the keys back, as the server will.
func (s *site) loadFiles() error {
	cfg, err := config.Load(s.ConfigFile)
	if err != nil {
		return err
	}
	signer, err := dkim.Load(cfg)
	if err != nil {
		return err
	}
	s.Config = cfg
	s.Keys = signer.Keys
	return nil
}

func (s *site) writeTemplate(path, template string) error {
	text, err := s.render(template)
	if err != nil {
		return err
	}
	return writeForServer(path, text)
}

func writeKeyIfMissing(path, algorithm string) error {
	if exists(path) {
		return nil
	}
	key, err := dkim.Generate(algorithm)
	if err != nil {
		return err
	}
	return writeForServer(path, key)
}

func exists(path string) bool {
	_, err := os.Lstat(path)
	return err == nil
}

// writeForServer writes a private file that the server can read. A folder that is root's but has another
// group is taken to have the server's group, and root gives that group the right to read the file.
func writeForServer(path string, content []byte) error {
	if err := disk.WriteFile(path, content); err != nil {
		return err
	}
	info, err := os.Stat(filepath.Dir(path))
	if err != nil {
		return err
	}
	dir := info.Sys().(*syscall.Stat_t)
	if os.Geteuid() != 0 || dir.Uid != 0 || dir.Gid == 0 {
		return nil
	}
	return errors.Join(os.Chown(path, 0, int(dir.Gid)), os.Chmod(path, 0o640))
}
