package config

import (
	"fmt"
	"path/filepath"
	"strconv"
	"strings"

	"cmmail/internal/mail/address"
	"cmmail/internal/text/choice"
)

// complete makes paths absolute, fills in the defaults that depend on other keys, and checks what
// one value alone cannot show. It records the errors in c.source.
func (c *Config) complete() {
	c.checkRequired()
	c.DataDir = c.absolute(c.DataDir)
	c.KeyFile = c.absoluteOrInDataDir(c.KeyFile, "server.key")

	c.completeSMTP()
	c.completeDelivery()
	c.completeIncoming()
	c.completeAuth()
	c.completeTLS()
	c.completeDKIM()
	if c.HTTP.Listen == "" {
		c.source.reject("http.listen", `links need a server: write it like "127.0.0.1:8080"`)
	}
	c.completeStore()
	c.completeIMAP()
	c.completeCatalog()
	c.completeBlobs()
	c.completeScan()
	c.completeRules()

	c.Access.Owners = c.source.parseAccess("access.owners", c.Access.Owners)
	c.Access.Domains = c.source.parseAccess("access.domains", c.Access.Domains)
	requirePositive(c.source, "reply.max_size", c.Reply.MaxSize)
	requirePositive(c.source, "reply.per_hour", c.Reply.PerHour)
}

func (c *Config) checkRequired() {
	missing := func(key, example string) {
		c.source.reject(key, "missing: above the first table, write %s = %s", key, example)
	}
	if c.Hostname == "" {
		missing("hostname", `"mail.example.org"`)
	}
	if c.DataDir == "" {
		missing("data_dir", `"/var/lib/cmmail"`)
	}
	if c.PublicURL.Host == "" {
		missing("public_url", `"https://media.example.org"`)
	}
	if len(c.LocalDomains) == 0 {
		missing("local_domains", `["example.org"]`)
	}
}

func (c *Config) completeAuth() {
	c.Auth.UsersFile = c.absoluteOrInDataDir(c.Auth.UsersFile, "users")
	c.Auth.Method = parseChoice(c.source, "auth.method", c.Auth.Method, "file", "imap")
	if c.Auth.Method == "imap" && c.IMAP.Server.Address == "" {
		c.source.reject("auth.method", `needs a server: under [imap], write server = "imaps://mail.example.org"`)
	}
}

func (c *Config) completeTLS() {
	s := c.source
	tls := &c.TLS
	tls.CertFile = c.absolute(tls.CertFile)
	tls.KeyFile = c.absolute(tls.KeyFile)
	tls.CAFile = c.absolute(tls.CAFile)

	switch {
	case onlyOneSet(tls.CertFile, tls.KeyFile):
		s.reject("tls.cert_file", "set cert_file and key_file together")
	case tls.ACME && tls.CertFile != "":
		s.reject("tls.acme", "use either acme or cert_file")
	case tls.ACME && !c.HTTP.TLS:
		s.reject("tls.acme", `the authority checks us over HTTPS: under [http], write tls = true and listen = ":443"`)
	case c.HTTP.TLS && !c.HasCertificate():
		s.reject("http.tls", "needs a certificate: under [tls], write acme = true, or cert_file and key_file")
	}
}

func (c *Config) completeIMAP() {
	imap := &c.IMAP
	imap.MasterPasswordFile = c.absolute(imap.MasterPasswordFile)
	requirePositive(c.source, "imap.interval", imap.Interval)

	lacksServer := imap.MasterUser != "" && imap.Server.Address == ""
	if lacksServer || onlyOneSet(imap.MasterUser, imap.MasterPasswordFile) {
		c.source.reject("imap.master_user", "set server, master_user and master_password_file together")
	}
}

// completeScan also takes the spellings of Postfix and of URLs, and removes their prefixes.
func (c *Config) completeScan() {
	written := c.Scan.Clamd
	if written == "" {
		return
	}
	kind, rest, _ := strings.Cut(written, ":")
	target := written
	if _, hasPrefix := choice.Find(kind, "unix", "tcp", "inet"); hasPrefix {
		target = strings.TrimPrefix(rest, "//")
	}

	switch {
	case isHostPort(target) && !strings.HasPrefix(target, ":"):
		c.Scan.Clamd = target
	case strings.Contains(target, "/") && !strings.Contains(target, "://"):
		c.Scan.Clamd = c.absolute(target)
	default:
		c.source.reject("scan.clamd", `%q is neither a socket's path nor a host and port: `+
			`write it like "/run/clamav/clamd.ctl" or "127.0.0.1:3310"`, written)
	}
}

// parseAccess checks a table of access modes, and returns it with its names in canonical form.
func (s *source) parseAccess(table string, written map[string]string) map[string]string {
	modes := map[string]string{}
	for name, mode := range written {
		key := joinKey(table, name)
		modes[s.parseAddressOrDomain(key, name)] = parseChoice(s, key, mode, "anyone", "recipient", "sealed")
	}
	return modes
}

// parseAddressOrDomain returns name in canonical form. An address becomes that of its owner.
func (s *source) parseAddressOrDomain(key, name string) string {
	at := strings.LastIndexByte(name, '@')
	domain, err := address.ParseDomain(name[at+1:])
	if err != nil {
		s.reject(key, `%q is neither an address nor a domain: write it like "bob@example.org" or "example.org"`, name)
	}
	if at > 0 {
		return address.Owner(name)
	}
	return domain
}

// absolute resolves a path from the folder of the configuration file. An empty path stays empty.
func (c *Config) absolute(path string) string {
	if path == "" || filepath.IsAbs(path) {
		return path
	}
	dir, _ := filepath.Abs(filepath.Dir(c.source.path))
	return filepath.Join(dir, path)
}

// absoluteOrInDataDir is [Config.absolute] for a path whose default is a file in data_dir.
func (c *Config) absoluteOrInDataDir(path, defaultName string) string {
	if path == "" {
		return filepath.Join(c.DataDir, defaultName)
	}
	return c.absolute(path)
}

func onlyOneSet(a, b string) bool {
	return (a == "") != (b == "")
}

func requirePositive[T ~int | ~int64](s *source, key string, value T) {
	if value <= 0 {
		s.reject(key, "must be more than zero")
	}
}

// parseChoice returns the one of the allowed words that value names.
func parseChoice[T ~string](s *source, key string, value T, allowed ...T) T {
	if word, found := choice.Find(value, allowed...); found {
		return word
	}
	var quoted []string
	for _, word := range allowed {
		quoted = append(quoted, strconv.Quote(string(word)))
	}
	s.reject(key, "%q is not known: write one of %s", value, strings.Join(quoted, ", "))
	return value
}

// entryKey returns the key of the entry at an index of an array of tables.
func entryKey(array string, index int) string {
	return fmt.Sprintf("%s.%d", array, index+1)
}
