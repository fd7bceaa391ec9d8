package quickstart

import (
	"bytes"
	"cmp"
	"embed"
	"fmt"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"text/template"

	"cmmail/internal/app/config"
	"cmmail/internal/app/postfix"
	"cmmail/internal/mail/dkim"
	"cmmail/internal/text/shell"
)

// A site is the data of the templates.
type site struct {
	Options                  // with Dir and DataDir made absolute
	Name       config.Domain // the mail domain
	Host       config.Domain
	URL        config.URL
	ConfigFile string

	// These are set once the files are written.
	Config *config.Config
	Keys   []dkim.Key
}

// newSite checks the options, and fills in their defaults.
func newSite(opts Options) (*site, error) {
	s := &site{Options: opts}
	if err := s.Name.UnmarshalText([]byte(opts.Domain)); err != nil {
		return nil, err
	}
	hostname := cmp.Or(opts.Hostname, "mail."+string(s.Name))
	if err := s.Host.UnmarshalText([]byte(hostname)); err != nil {
		return nil, err
	}
	publicURL := cmp.Or(opts.PublicURL, "https://media."+string(s.Name))
	if err := s.URL.UnmarshalText([]byte(publicURL)); err != nil {
		return nil, err
	}

	var err error
	s.Dir, err = filepath.Abs(opts.Dir)
	if err != nil {
		return nil, err
	}
	s.ConfigFile = filepath.Join(s.Dir, configName)
	s.DataDir, err = filepath.Abs(cmp.Or(opts.DataDir, s.defaultDataDir()))
	if err != nil {
		return nil, err
	}
	return s, nil
}

func (s *site) defaultDataDir() string {
	if s.ConfigFile == config.DefaultPath {
		return "/var/lib/cmmail"
	}
	return filepath.Join(s.Dir, "data")
}

// Pins makes the options of our Postfix services available to the templates.
func (*site) Pins() map[string][]postfix.Pin {
	return map[string][]postfix.Pin{
		"Submission":      postfix.Submission,
		"Transport":       postfix.Transport,
		"TransportLimits": postfix.TransportLimits,
		"Reinjection":     postfix.Reinjection,
		"Notices":         postfix.Notices,
		"Incoming":        postfix.Incoming,
	}
}

// Flag returns what a command line needs to find the configuration, with a space in front.
func (s *site) Flag() string {
	if s.ConfigFile == config.DefaultPath {
		return ""
	}
	return " --config " + shell.Quote(s.ConfigFile)
}

// IsPlainDir reports whether a shell and Postfix both take the folder's name without quotes.
func (s *site) IsPlainDir() bool {
	return shell.IsPlain(s.Dir)
}

//go:embed *.tmpl
var templateFiles embed.FS

var templates = template.Must(template.New("").Funcs(template.FuncMap{
	"quote":  func(value any) string { return strconv.Quote(fmt.Sprint(value)) },
	"regexp": func(domain config.Domain) string { return regexp.QuoteMeta(string(domain)) },
	"spaced": func(option string) string { return strings.Replace(option, "=", " = ", 1) },
	"txt":    formatTXT,
}).ParseFS(templateFiles, "*.tmpl"))

func (s *site) render(name string) ([]byte, error) {
	var text bytes.Buffer
	if err := templates.ExecuteTemplate(&text, name, s); err != nil {
		return nil, err
	}
	return text.Bytes(), nil
}

// formatTXT writes a TXT record as in a zone file, where one string may have at most 255 bytes.
func formatTXT(record string) string {
	const stringSize = 200
	var quoted []string
	for chunk := range slices.Chunk([]byte(record), stringSize) {
		quoted = append(quoted, `"`+string(chunk)+`"`)
	}
	return strings.Join(quoted, "\n    ")
}
