package config

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"cmmail/internal/address"
)

// Load reads and checks a file. Relative paths in it start at its folder.
func Load(path string) (*Config, error) {
	raw, err := os.ReadFile(path)
	if err != nil {
		return nil, fmt.Errorf("reading the configuration: %w", err)
	}
	// Windows editors write a byte-order mark, and some of them UTF-16.
	text, _, err := transform.Bytes(unicode.BOMOverride(encoding.Nop.NewDecoder()), raw)
	if err != nil {
		return nil, fmt.Errorf("%s: %w: save it as UTF-8", path, err)
	}
	c := defaults()
	c.source = decode(path, text, c)
	if len(c.source.errs) == 0 {
		c.complete()
	}
	if len(c.source.errs) > 0 {
		return nil, errors.Join(c.source.errs...)
	}
	return c, nil
}

// complete fills in the defaults that depend on other keys, and checks what one
// value alone cannot show.
func (c *Config) complete() {
	s := c.source
	for _, required := range []struct {
		key, example string
		missing      bool
	}{
		{"hostname", `"mail.example.org"`, c.Hostname == ""},
		{"data_dir", `"/var/lib/cmmail"`, c.DataDir == ""},
		{"public_url", `"https://media.example.org"`, c.PublicURL.Host == ""},
		{"local_domains", `["example.org"]`, len(c.LocalDomains) == 0},
	} {
		if required.missing {
			s.complain(required.key, "missing: above the first table, write %s = %s", required.key, required.example)
		}
	}
	c.resolve(&c.DataDir, "")
	c.resolve(&c.KeyFile, filepath.Join(c.DataDir, "server.key"))
	c.completeSMTP()
	c.completeDelivery()
	if c.HTTP.Listen == "" {
		s.complain("http.listen", "links need a server: write it like \"127.0.0.1:8080\"")
	}
	oneOf(s, "store.after_expiry", c.Store.AfterExpiry, "keep", "delete")
	s.positive("store.quota", int64(c.Store.Quota))
}

// resolve makes a path absolute, or gives it its default.
func (c *Config) resolve(path *string, otherwise string) {
	if *path == "" {
		*path = otherwise
	} else if !filepath.IsAbs(*path) {
		dir, _ := filepath.Abs(filepath.Dir(c.source.path))
		*path = filepath.Join(dir, *path)
	}
}

func (c *Config) completeSMTP() {
	s, smtp := c.source, &c.SMTP
	if !s.has("smtp.listen") {
		smtp.Listen = []Listener{{Address: "127.0.0.1:10025", Role: Filter}}
	}
	for i := range smtp.Listen {
		l, key := &smtp.Listen[i], fmt.Sprintf("smtp.listen.%d.", i+1)
		if l.Address == "" {
			s.complain(key+"address", "missing: write address = \"127.0.0.1:10025\"")
		}
		if l.Role == "" {
			l.Role = Filter
		}
		oneOf(s, key+"role", l.Role, Filter, Submission, MX)
		if l.Networks == nil && l.Role == Filter {
			l.Networks = loopback
		}
	}
	s.positive("smtp.max_size", int64(smtp.MaxSize))
	s.positive("smtp.max_header_size", int64(smtp.MaxHeaderSize))
	s.positive("smtp.max_recipients", int64(smtp.MaxRecipients))
	s.positive("smtp.max_connections", int64(smtp.MaxConnections))
	s.positive("smtp.max_connections_per_client", int64(smtp.MaxPerClient))
	s.positive("smtp.timeout", int64(smtp.Timeout))
}

func (c *Config) completeDelivery() {
	s, d := c.source, &c.Delivery
	if !s.has("delivery.negotiate") {
		d.Negotiate = d.Relay == Hop{}
	}
	routes := map[string]Hop{}
	for name, hop := range d.Routes {
		domain, err := address.ParseDomain(name)
		if _, repeated := routes[domain]; err != nil || repeated || hop == (Hop{}) {
			s.complain("delivery.routes."+name, "give each domain one next hop, like \"example.org\" = \"127.0.0.1:2525\"")
		}
		routes[domain] = hop
	}
	d.Routes = routes
	s.positive("delivery.retry_min", int64(d.RetryMin))
	s.positive("delivery.timeout", int64(d.Timeout))
	s.positive("delivery.mx_port", int64(d.MXPort))
	d.RetryMax = max(d.RetryMin, d.RetryMax)
}

func (s *source) positive(key string, value int64) {
	if value <= 0 {
		s.complain(key, "must be more than zero")
	}
}

func oneOf[T ~string](s *source, key string, value T, allowed ...T) {
	if !slices.Contains(allowed, value) {
		choices := strings.Trim(fmt.Sprintf("%q", allowed), "[]")
		s.complain(key, "%q is not known: write one of %s", value, strings.ReplaceAll(choices, " ", ", "))
	}
}

// Warnings lists the settings that are accepted but have no effect.
func (c *Config) Warnings() (warnings []error) {
	for _, idle := range [][2]string{
		{"rtsp.listen", "RTSP is not served"},
		{"store.quota", "quotas on sent media are not enforced"},
		{"store.after_expiry", "expired media is kept"},
	} {
		if c.source.has(idle[0]) {
			warnings = append(warnings, c.source.errorf(idle[0], "has no effect in this version: %s", idle[1]))
		}
	}
	return warnings
}
