package quickstart

import (
	"bytes"
	"cmp"
	"context"
	"embed"
	"errors"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"text/template"
	"time"

	"cmmail/internal/app/config"
	"cmmail/internal/app/postfix"
	"cmmail/internal/mail/dkim"
	"cmmail/internal/text/shell"
	"cmmail/internal/text/units"
)

// A site is the data of the templates.
type site struct {
	Options                    // with Dir made absolute
	Names      []config.Domain // the mail domains, each once
	Host       config.Domain
	URL        config.URL
	DataDir    string // absolute
	ConfigFile string

	Wiring    wiring
	SizeLimit int64 // of outgoing mail; 0 for none

	// These are what a run adds.
	NewKeys               []keyFile
	NewDomains, NewLogins []config.Domain

	// These are set once the new configuration has been read.
	Config *config.Config
	Keys   []dkim.Key // those of NewKeys
}

// newSite checks the options, and fills in their defaults.
func newSite(opts Options) (*site, error) {
	s := &site{Options: opts, Wiring: newWiring(nil, 0)}
	for _, text := range opts.Domains {
		var name config.Domain
		if err := name.UnmarshalText([]byte(text)); err != nil {
			return nil, err
		}
		if !slices.Contains(s.Names, name) {
			s.Names = append(s.Names, name)
		}
	}
	if len(s.Names) == 0 {
		return nil, errors.New("name at least one mail domain")
	}
	hostname := cmp.Or(opts.Hostname, "mail."+string(s.Name()))
	if err := s.Host.UnmarshalText([]byte(hostname)); err != nil {
		return nil, err
	}
	publicURL := cmp.Or(opts.PublicURL, "https://media."+string(s.Name()))
	if err := s.URL.UnmarshalText([]byte(publicURL)); err != nil {
		return nil, err
	}
	if opts.FirstPort > math.MaxUint16+1-portCount {
		return nil, fmt.Errorf("--first-port %d leaves no room for %d ports: choose a lower one", opts.FirstPort, portCount)
	}

	var err error
	s.Dir, err = filepath.Abs(opts.Dir)
	if err != nil {
		return nil, err
	}
	s.ConfigFile = s.path(configName)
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
	return s.path("data")
}

// fitToPostfix fits the wiring and the size limit to the site's Postfix. If that cannot be read, they are
// those for any site. That is an error only if --postfix names the folder.
func (s *site) fitToPostfix(ctx context.Context) error {
	const patience = 30 * time.Second
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	if !s.Standalone {
		settings, err := readPostfix(ctx, cmp.Or(s.Postfix, os.Getenv("MAIL_CONFIG")))
		if err != nil && s.Postfix != "" {
			return fmt.Errorf("reading --postfix %s, which needs main.cf, master.cf and the program postconf: %w",
				s.Postfix, err)
		}
		s.Wiring = newWiring(settings, int(s.FirstPort))
		s.Wiring.readRoutes(ctx, s.Names)
		s.SizeLimit = s.Wiring.sizeLimit()
	}
	if s.Options.SizeLimit == "" {
		return nil
	}
	limit, err := units.ParseSize(s.Options.SizeLimit)
	if err != nil {
		return fmt.Errorf("--size-limit: %w", err)
	}
	s.SizeLimit = limit
	return nil
}

// readPostfix takes "" for the usual folder.
func readPostfix(ctx context.Context, dir string) (*postfix.Config, error) {
	// postconf takes a second to say that a file is missing.
	if dir != "" && !exists(filepath.Join(dir, "main.cf")) {
		return nil, errors.New("there is no main.cf")
	}
	return postfix.Read(ctx, dir)
}

func (s *site) path(name string) string {
	return filepath.Join(s.Dir, name)
}

// Name returns the first mail domain.
func (s *site) Name() config.Domain {
	return s.Names[0]
}

// Delivers reports whether Postfix hands the mail of local mailboxes to a delivery listener.
func (s *site) Delivers() bool {
	return !s.Standalone && !s.OutgoingOnly && !s.MX
}

// OtherFiles returns the size from which a file would put its mail over the limit.
func (s *site) OtherFiles() string {
	return otherFiles(s.SizeLimit)
}

// otherFiles returns a round size for the largest file that fits into a mail of limit bytes.
func otherFiles(limit int64) string {
	const (
		usualLimit = 25_000_000 // Where the site has no limit, its recipients' servers have theirs.
		forFile    = 0.95       // The rest is for the header, the text and a signature's logo.
		growth     = 66.0 / 48  // This is base64 in lines of 64, the shortest in use, with their line ends.
	)
	size := int64(float64(cmp.Or(limit, usualLimit)) * forFile / growth)
	if size < 1_000_000 {
		return fmt.Sprintf("%dKB", max(size/1000, 1))
	}
	return strconv.FormatFloat(float64(size/100_000)/10, 'f', -1, 64) + "MB"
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

// QuotedDir returns the configuration's folder as a shell script must write it.
func (s *site) QuotedDir() string {
	return shell.Quote(s.Dir)
}

// HasLogins reports whether the table of logins is beside the configuration.
func (s *site) HasLogins() bool {
	return exists(s.path(loginsName))
}

//go:embed *.tmpl
var templateFiles embed.FS

var templates = template.Must(template.New("").Funcs(template.FuncMap{
	"quote":  func(value any) string { return strconv.Quote(fmt.Sprint(value)) },
	"regexp": pattern,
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
