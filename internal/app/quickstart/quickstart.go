// Package quickstart writes a first configuration, and says what else to set up.
package quickstart

import (
	"bytes"
	"cmp"
	"embed"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"text/template"

	"cmmail/internal/app/config"
	"cmmail/internal/mail/dkim"
	"cmmail/internal/store/disk"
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

//go:embed *.tmpl
var files embed.FS

var templates = template.Must(template.New("").Funcs(template.FuncMap{
	"quote":  func(s any) string { return strconv.Quote(fmt.Sprint(s)) },
	"regexp": func(d config.Domain) string { return regexp.QuoteMeta(string(d)) },
	// A TXT record is made of strings of at most 255 bytes.
	"txt": func(record string) string {
		var quoted []string
		for chunk := range slices.Chunk([]byte(record), 200) {
			quoted = append(quoted, `"`+string(chunk)+`"`)
		}
		return strings.Join(quoted, "\n    ")
	},
}).ParseFS(files, "*.tmpl"))

// A site is what the templates see.
type site struct {
	Options
	Name, Host config.Domain
	URL        config.URL
	ConfigFile string
	Config     *config.Config
	Keys       []dkim.Key
}

func (site) MaxRecipients() int { return config.MaxRecipients }

// Flag is what commands need to find the configuration.
func (s site) Flag() string {
	if s.ConfigFile == config.DefaultPath {
		return ""
	}
	if s.IsPlainDir() {
		return " --config " + s.ConfigFile
	}
	return " --config '" + strings.ReplaceAll(s.ConfigFile, "'", `'\''`) + "'"
}

var plainPath = regexp.MustCompile(`^[\pL\pN/._+@-]+$`)

// IsPlainDir reports whether a shell and Postfix both take the folder's name as it is.
func (s site) IsPlainDir() bool { return plainPath.MatchString(s.Dir) }

// Run writes the files, and the instructions to out. It replaces no configuration but the
// commented one that was installed, and only if that is untouched. It keeps the keys and
// logins of an earlier set-up, since their records may be published.
func Run(opts Options, out io.Writer) error {
	s := site{Options: opts}
	if err := s.Name.UnmarshalText([]byte(opts.Domain)); err != nil {
		return err
	}
	var dirErr, dataErr error
	s.Dir, dirErr = filepath.Abs(opts.Dir)
	s.ConfigFile = filepath.Join(s.Dir, "cmmail.toml")
	usualData := filepath.Join(s.Dir, "data")
	if s.ConfigFile == config.DefaultPath {
		usualData = "/var/lib/cmmail"
	}
	s.DataDir, dataErr = filepath.Abs(cmp.Or(opts.DataDir, usualData))
	err := cmp.Or(dirErr, dataErr,
		s.Host.UnmarshalText([]byte(cmp.Or(opts.Hostname, "mail."+string(s.Name)))),
		s.URL.UnmarshalText([]byte(cmp.Or(opts.PublicURL, "https://media."+string(s.Name)))))
	if err != nil {
		return err
	}
	if err := s.write(); err != nil {
		return err
	}
	if s.Config, err = config.Load(s.ConfigFile); err != nil {
		return err
	}
	signer, err := dkim.Load(s.Config)
	if err != nil {
		return err
	}
	s.Keys = signer.Keys
	text, err := s.render("instructions.tmpl")
	if err == nil {
		_, err = out.Write(text)
	}
	if err != nil {
		return err
	}
	return disk.WriteFile(filepath.Join(s.Dir, "setup.txt"), text) // a second run would be refused
}

func (s *site) render(name string) ([]byte, error) {
	var b bytes.Buffer
	err := templates.ExecuteTemplate(&b, name, s)
	return b.Bytes(), err
}

func (s *site) write() error {
	makers := map[string]func() ([]byte, error){
		"cmmail.toml":      func() ([]byte, error) { return s.render("config.tmpl") },
		"dkim-rsa.key":     func() ([]byte, error) { return dkim.Generate("rsa") },
		"dkim-ed25519.key": func() ([]byte, error) { return dkim.Generate("ed25519") },
	}
	if !s.Standalone {
		kept := filepath.Join(s.Dir, "sender_logins")
		if text, err := os.ReadFile(kept); err == nil && !strings.Contains(string(text), "@"+regexp.QuoteMeta(string(s.Name))) {
			return fmt.Errorf("%s is of another domain, and quickstart replaces nothing: move it away, or choose another --dir", kept)
		}
		makers["sender_logins"] = func() ([]byte, error) { return s.render("logins.tmpl") }
	}
	if text, err := os.ReadFile(s.ConfigFile); err == nil && string(text) != config.Sample {
		return fmt.Errorf("%s is there already, and quickstart replaces nothing: move it away, or choose another --dir", s.ConfigFile)
	} else if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	if err := disk.MakeDir(s.Dir); err != nil {
		return err
	}
	for name, maker := range makers {
		path := filepath.Join(s.Dir, name)
		if _, err := os.Lstat(path); err == nil && path != s.ConfigFile {
			continue
		}
		content, err := maker()
		if err == nil {
			err = disk.WriteFile(path, content)
		}
		if err == nil {
			err = shareWithServer(path)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// shareWithServer lets the server read a file in a folder that is root's, and has the server's group.
func shareWithServer(path string) error {
	dir, err := os.Stat(filepath.Dir(path))
	if err != nil {
		return err
	}
	if owner := dir.Sys().(*syscall.Stat_t); owner.Uid == 0 && owner.Gid != 0 && os.Geteuid() == 0 {
		return errors.Join(os.Chown(path, 0, int(owner.Gid)), os.Chmod(path, 0o640))
	}
	return nil
}
