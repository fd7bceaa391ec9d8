package config

import (
	"cmp"
	"fmt"
	"path/filepath"
	"slices"
	"strings"

	"cmmail/internal/mail/address"
)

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
	c.completeIncoming()
	c.completeKeys()
	if c.HTTP.Listen == "" {
		s.complain("http.listen", "links need a server: write it like \"127.0.0.1:8080\"")
	}
	c.completeStore()
	c.completeBackEnds()
	c.Access.Owners, c.Access.Domains = s.modes("access.owners.", c.Access.Owners), s.modes("access.domains.", c.Access.Domains)
	s.positive("reply.max_size", int64(c.Reply.MaxSize))
	s.positive("reply.per_hour", int64(c.Reply.PerHour))
}

func (c *Config) completeStore() {
	s, store := c.source, &c.Store
	oneOf(s, "store.after_expiry", store.AfterExpiry, "keep", "delete")
	s.positive("store.quota", int64(store.Quota))
	if !s.has("store.max_lifetime") {
		store.MaxLifetime = max(store.MaxLifetime, store.Lifetime)
	}
	if min(store.Lifetime, store.MaxLifetime) == 0 && store.AfterExpiry == "delete" {
		s.complain("store.after_expiry", "with a lifetime of zero, no link would ever work: write \"keep\"")
	}
	quotas := map[string]Size{}
	for owner, quota := range store.Quotas {
		if strings.LastIndexByte(owner, '@') < 1 {
			s.complain("store.quotas."+owner, "name an owner, like \"alice@example.org\" = \"100GiB\"")
		}
		s.positive("store.quotas."+owner, int64(quota))
		quotas[address.Owner(owner)] = quota
	}
	store.Quotas = quotas

	imap := &c.IMAP
	c.resolve(&imap.MasterPasswordFile, "")
	s.positive("imap.interval", int64(imap.Interval))
	if (imap.MasterUser == "") != (imap.MasterPasswordFile == "") || (imap.MasterUser != "" && imap.Server.Address == "") {
		s.complain("imap.master_user", "set server, master_user and master_password_file together")
	}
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
		} else if l.Networks != nil && len(l.Networks) == 0 {
			s.complain(key+"networks", "an empty list lets nobody in: name a network, or remove the key")
		}
	}
	s.positive("smtp.max_size", int64(smtp.MaxSize))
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
		c.checkHop("delivery.routes."+name, hop)
		routes[domain] = hop
	}
	c.checkHop("delivery.relay", d.Relay)
	c.checkHop("delivery.notice_relay", d.NoticeRelay)
	c.checkHop("incoming.next_hop", c.Incoming.NextHop)
	c.resolve(&d.RelayPasswordFile, "")
	if verified := d.Relay.Scheme == SchemeStartTLS || d.Relay.Scheme == SchemeSMTPS; d.RelayUser != "" && !verified {
		s.complain("delivery.relay_user", "a password needs TLS: write the relay as \"smtp+tls://host:587\" or \"smtps://host:465\"")
	}
	if (d.RelayUser == "") != (d.RelayPasswordFile == "") {
		s.complain("delivery.relay_user", "set relay_user and relay_password_file together")
	}
	d.Routes = routes
	s.positive("delivery.retry_min", int64(d.RetryMin))
	s.positive("delivery.timeout", int64(d.Timeout))
	s.positive("delivery.mx_port", int64(d.MXPort))
}

func (c *Config) checkHop(key string, hop Hop) {
	if hop.Scheme == SchemeProxy && key != "incoming.next_hop" {
		c.source.complain(key, "outgoing mail has no client to announce: use smtp+proxy:// for next_hop under [incoming]")
	}
	if hop != (Hop{}) && slices.ContainsFunc(c.SMTP.Listen, func(l Listener) bool { return string(l.Address) == hop.Address }) {
		c.source.complain(key, "%s is our own listener, so mail would loop: name the server that gets the mail next", hop)
	}
}

func (c *Config) completeIncoming() {
	s, in := c.source, &c.Incoming
	if !s.has("incoming.quota") {
		in.Quota = c.Store.Quota
	} else {
		s.positive("incoming.quota", int64(in.Quota))
	}
	s.positive("incoming.max_size", int64(in.MaxSize))
	allow := map[string][]string{}
	for recipient, senders := range in.Allow {
		key := "incoming.allow." + recipient
		recipient = s.party(key, recipient)
		for _, sender := range senders {
			allow[recipient] = append(allow[recipient], s.party(key, sender))
		}
	}
	in.Allow = allow
}

// party reads an address or a domain.
func (s *source) party(key, name string) string {
	domain, err := address.ParseDomain(name[strings.LastIndexByte(name, '@')+1:])
	if err != nil {
		s.complain(key, "%q is neither an address nor a domain: write it like \"bob@example.org\" or \"example.org\"", name)
	}
	if strings.LastIndexByte(name, '@') > 0 {
		return address.Owner(name)
	}
	return domain
}

func (s *source) modes(table string, written map[string]string) map[string]string {
	modes := map[string]string{}
	for name, mode := range written {
		oneOf(s, table+name, mode, "anyone", "recipient", "sealed")
		modes[s.party(table+name, name)] = mode
	}
	return modes
}

// completeKeys covers passwords, certificates and signing keys.
func (c *Config) completeKeys() {
	s, t := c.source, &c.TLS
	c.resolve(&c.Auth.UsersFile, filepath.Join(c.DataDir, "users"))
	oneOf(s, "auth.method", c.Auth.Method, "file", "imap")
	if c.Auth.Method == "imap" && c.IMAP.Server.Address == "" {
		s.complain("auth.method", "needs a server: under [imap], write server = \"imaps://mail.example.org\"")
	}
	for _, path := range []*string{&t.CertFile, &t.KeyFile, &t.CAFile} {
		c.resolve(path, "")
	}
	switch {
	case (t.CertFile == "") != (t.KeyFile == ""):
		s.complain("tls.cert_file", "set cert_file and key_file together")
	case t.ACME && t.CertFile != "":
		s.complain("tls.acme", "use either acme or cert_file")
	case t.ACME && !c.HTTP.TLS:
		s.complain("tls.acme", "the authority checks us over HTTPS: under [http], write tls = true and listen = \":443\"")
	case c.HTTP.TLS && !t.ACME && t.CertFile == "":
		s.complain("http.tls", "needs a certificate: under [tls], write acme = true, or cert_file and key_file")
	}
	for i := range c.DKIM {
		key := &c.DKIM[i]
		if c.resolve(&key.KeyFile, ""); key.Domain == "" || key.Selector == "" || key.KeyFile == "" {
			s.complain(fmt.Sprint("dkim.", i+1), "each key needs domain, selector and key_file")
		}
	}
}

// CheckRoute reports a local domain whose mail has nowhere to go. Its MX would lead back to us.
func (c *Config) CheckRoute(domain string) error {
	if !c.IsLocal(domain) || c.NextHop(domain) != (Hop{}) {
		return nil
	}
	return fmt.Errorf("mail for %s has nowhere to go, and waits: under [delivery], set relay, or under [delivery.routes] write %[1]q = \"lmtp://127.0.0.1:24\"", domain)
}

// Blame points an error at the key whose value caused it.
func (c *Config) Blame(key string, err error) error {
	return c.source.errorf(key, "%v", err)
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

// Warnings lists the settings that are accepted but may not do what was meant.
func (c *Config) Warnings() (warnings []error) {
	for _, domain := range c.LocalDomains {
		if err := c.CheckRoute(string(domain)); err != nil {
			warnings = append(warnings, c.Blame("local_domains", err))
		}
	}
	takesIncoming := slices.ContainsFunc(c.SMTP.Listen, func(l Listener) bool { return l.Role == MX })
	if relay := c.Delivery.Relay; takesIncoming && relay != (Hop{}) && cmp.Or(c.Incoming.NextHop, c.NextHop(string(c.LocalDomains[0]))) == relay {
		warnings = append(warnings, c.source.errorf("delivery.relay",
			"incoming mail goes to the relay too, which may trust and sign it: under [incoming], set next_hop to a port of its own"))
	}
	if !c.HasCertificate() && slices.ContainsFunc(c.SMTP.Listen, func(l Listener) bool { return l.Role == Submission }) {
		warnings = append(warnings, c.source.errorf("smtp.listen",
			"mail clients will distrust the self-signed certificate: under [tls], write acme = true, or cert_file and key_file"))
	}
	return warnings
}
