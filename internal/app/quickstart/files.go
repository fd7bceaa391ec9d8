package quickstart

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"syscall"

	"cmmail/internal/app/config"
	"cmmail/internal/mail/dkim"
	"cmmail/internal/store/disk"
)

// A keyFile is one [[dkim]] entry.
type keyFile struct {
	Domain    config.Domain
	Algorithm string
	Name      string
}

// keyFiles returns two keys for each domain. Those of a site's first domain have the short names, unless
// that domain has keys from a set-up in which it was not the first.
func (s *site) keyFiles(domains []config.Domain, first config.Domain) []keyFile {
	var keys []keyFile
	for _, domain := range domains {
		for _, algorithm := range []string{"rsa", "ed25519"} {
			name := fmt.Sprintf("dkim-%s-%s.key", domain, algorithm)
			if domain == first && !exists(s.path(name)) {
				name = "dkim-" + algorithm + ".key"
			}
			keys = append(keys, keyFile{Domain: domain, Algorithm: algorithm, Name: name})
		}
	}
	return keys
}

// writeKeys makes those of NewKeys that have no file yet.
func (s *site) writeKeys() error {
	for _, file := range s.NewKeys {
		if exists(s.path(file.Name)) {
			continue
		}
		key, err := dkim.Generate(file.Algorithm)
		if err != nil {
			return err
		}
		if err := writeForServer(s.path(file.Name), key); err != nil {
			return err
		}
	}
	return nil
}

// pattern returns a domain as a regular expression.
func pattern(domain config.Domain) string {
	return regexp.QuoteMeta(string(domain))
}

// lackingLogins returns the domains for which the table of logins has no line that covers all users.
func (s *site) lackingLogins() []config.Domain {
	table, _ := os.ReadFile(s.path(loginsName)) // addLogins reports a table that cannot be read.
	return slices.DeleteFunc(slices.Clone(s.Names), func(domain config.Domain) bool {
		line := regexp.MustCompile(`(?mi)^/.*[)?*+]@` + regexp.QuoteMeta(pattern(domain)) + `\$/.*\$[{(]?1`)
		return line.Match(table)
	})
}

// addLogins appends a line for each domain to the table of logins, which it creates if necessary.
//
// A login without a domain is in the site's first domain. Elsewhere the same name can be another person, unless
// the domain's users are system users.
func (s *site) addLogins(domains []config.Domain, first config.Domain) error {
	if len(domains) == 0 {
		return nil
	}
	table, err := os.ReadFile(s.path(loginsName))
	if errors.Is(err, fs.ErrNotExist) {
		table, err = s.render("logins.tmpl")
	}
	if err != nil {
		return err
	}

	table = endLine(table)
	for _, domain := range domains {
		table = fmt.Appendf(table, `/^([^+@]+)(\+[^@]*)?@%s$/  ${1}@%s`, pattern(domain), domain)
		if domain == first || s.Wiring.hasSystemUsers(domain) {
			table = append(table, ", ${1}"...)
		}
		table = append(table, '\n')
	}
	return writeForServer(s.path(loginsName), table)
}

// endLine adds the line end that an editor may have left off.
func endLine(text []byte) []byte {
	if len(text) == 0 || bytes.HasSuffix(text, []byte("\n")) {
		return text
	}
	return append(text, '\n')
}

// load reads a configuration that is not in place yet, and its new keys, as the server will.
func (s *site) load(text []byte) error {
	// Relative paths start at the file's folder, so the draft must be there.
	draft := s.path("." + configName + ".new")
	if err := disk.WriteFile(draft, text); err != nil {
		return err
	}
	defer os.Remove(draft)
	cfg, err := config.Load(draft)
	if err != nil {
		return fmt.Errorf("%s is unchanged, because the new one would not work: %w", s.ConfigFile, err)
	}

	cfg.DKIM = slices.DeleteFunc(cfg.DKIM, func(entry config.DKIM) bool {
		return !slices.ContainsFunc(s.NewKeys, func(key keyFile) bool { return key.Domain == entry.Domain })
	})
	signer, err := dkim.Load(cfg)
	if err != nil {
		return fmt.Errorf("%s is unchanged, because the new one would not work: %w", s.ConfigFile, err)
	}
	s.Config = cfg
	s.Keys = signer.Keys
	return nil
}

// lockDir keeps other runs out of a folder until the result is closed, so that none undoes another's change.
func lockDir(path string) (*os.File, error) {
	dir, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	if err := syscall.Flock(int(dir.Fd()), syscall.LOCK_EX); err != nil {
		dir.Close()
		return nil, fmt.Errorf("locking %s: %w", path, err)
	}
	return dir, nil
}

func exists(path string) bool {
	_, err := os.Lstat(path)
	return err == nil
}

// writeForServer writes a file that the server can read. One that exists keeps its owner and mode, and a
// symbolic link stays one. The file has both before it gets its name, so the server never meets it without them.
func writeForServer(path string, content []byte) error {
	target, _ := filepath.EvalSymlinks(path) // A new file has no target.
	path = cmp.Or(target, path)
	draft := filepath.Join(filepath.Dir(path), "."+filepath.Base(path)+".new")
	if err := disk.WriteFile(draft, content); err != nil {
		return err
	}
	defer os.Remove(draft)
	if err := giveAccess(draft, path); err != nil {
		return fmt.Errorf("writing %s: %w", path, err)
	}
	return disk.Rename(draft, path)
}

// giveAccess gives a draft the owner and mode of the file that it will replace.
func giveAccess(draft, path string) error {
	old, err := os.Stat(path)
	if errors.Is(err, fs.ErrNotExist) {
		return shareWithServer(draft)
	}
	if err != nil {
		return err
	}
	owner := old.Sys().(*syscall.Stat_t)
	return errors.Join(os.Chown(draft, int(owner.Uid), int(owner.Gid)), os.Chmod(draft, old.Mode().Perm()))
}

// shareWithServer lets the server read a private file. A folder that is root's but has another
// group is taken to have the server's group, and root gives that group the right to read the file.
func shareWithServer(path string) error {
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
