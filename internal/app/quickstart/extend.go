package quickstart

import (
	"bytes"
	"cmp"
	"fmt"
	"io"
	"os"
	"slices"

	"cmmail/internal/app/config"
	"cmmail/internal/store/disk"
)

// extend gives each domain what it lacks in a configuration that exists: its place in local_domains, its
// route, its keys and its logins. text is that configuration.
func (s *site) extend(text []byte, out io.Writer) error {
	cfg, err := config.Load(s.ConfigFile)
	if err != nil {
		return fmt.Errorf("quickstart adds domains only to a configuration that works, so mend this first:\n%w", err)
	}
	if isStillSample(cfg) {
		return fmt.Errorf("%s is there already: it is the sample, but with changes, and quickstart replaces nothing. "+
			"Move it away, or choose another --dir", s.ConfigFile)
	}
	if flag := s.contradiction(cfg); flag != "" {
		return fmt.Errorf("%s is there already, and quickstart replaces nothing: leave out %s to add a domain, "+
			"or choose another --dir", s.ConfigFile, flag)
	}
	s.findWhatIsLacking(cfg)
	if len(s.NewDomains)+len(s.NewKeys)+len(s.NewLogins) == 0 {
		_, err := fmt.Fprintf(out, "Nothing was changed: %s has each of these domains, with its keys.\n", s.ConfigFile)
		return err
	}

	text, err = addDomains(text, cfg, s.NewDomains, s.NewKeys)
	if err != nil {
		return fmt.Errorf("%s is unchanged: %w", s.ConfigFile, err)
	}
	if err := s.writeKeys(); err != nil {
		return err
	}
	if err := s.load(text); err != nil {
		return err
	}
	instructions, err := s.render("extended.tmpl")
	if err != nil {
		return err
	}
	if err := s.addToSetup(instructions); err != nil {
		return err
	}
	if err := s.addLogins(s.NewLogins, cfg.LocalDomains[0]); err != nil {
		return err
	}
	return s.finish(text, instructions, out)
}

// isStillSample reports whether a configuration was never set up, so that one more domain would not make it work.
func isStillSample(cfg *config.Config) bool {
	return cfg.Hostname == "mail.example.org" && len(cfg.DKIM) == 0 && cfg.CheckRoute(string(cfg.LocalDomains[0])) != nil
}

// contradiction returns a flag that asks for something that a configuration does not have, or "".
func (s *site) contradiction(cfg *config.Config) string {
	hasFilter := hasRole(cfg, config.Filter)
	switch {
	case s.Standalone && !hasRole(cfg, config.Submission):
		return "--standalone"
	case s.OutgoingOnly && (!hasFilter || hasRole(cfg, config.MX) || hasRole(cfg, config.Delivered)):
		return "--outgoing-only"
	case s.MX && (!hasFilter || !hasRole(cfg, config.MX)):
		return "--mx"
	case s.Hostname != "" && s.Host != cfg.Hostname:
		return "--hostname"
	case s.PublicURL != "" && s.URL.String() != cfg.PublicURL.String():
		return "--public-url"
	case s.Options.DataDir != "" && s.DataDir != cfg.DataDir:
		return "--data-dir"
	}
	return ""
}

func hasRole(cfg *config.Config, role config.Role) bool {
	return slices.ContainsFunc(cfg.SMTP.Listen, func(l config.Listener) bool { return l.Role == role })
}

// findWhatIsLacking also takes from the configuration what the instructions say about the site.
func (s *site) findWhatIsLacking(cfg *config.Config) {
	s.Host = cfg.Hostname
	s.Standalone = !hasRole(cfg, config.Filter) && !hasRole(cfg, config.Delivered)

	var unsigned []config.Domain
	for _, domain := range s.Names {
		if !cfg.IsLocal(string(domain)) {
			s.NewDomains = append(s.NewDomains, domain)
		}
		if !slices.ContainsFunc(cfg.DKIM, func(key config.DKIM) bool { return key.Domain == domain }) {
			unsigned = append(unsigned, domain)
		}
	}
	s.NewKeys = s.keyFiles(unsigned, "")

	// A site without the table has told Postfix of another, which is not ours to change.
	if !s.Standalone && exists(s.path(loginsName)) {
		s.NewLogins = s.lackingLogins()
	}
}

// addToSetup saves the instructions below the earlier ones, unless a run that failed has done so.
func (s *site) addToSetup(instructions []byte) error {
	saved, _ := os.ReadFile(s.path(setupName)) // Append reports a file that cannot be opened.
	if bytes.Contains(saved, instructions) {
		return nil
	}
	return disk.Append(s.path(setupName), append([]byte("\n"), instructions...))
}

// addDomains returns the text of a configuration with more domains and keys, and with every byte that it had.
// A new domain gets the route of the first local domain that has one, if there is no relay to take its mail.
func addDomains(text []byte, cfg *config.Config, domains []config.Domain, keys []keyFile) ([]byte, error) {
	doc, err := parseDocument(text)
	if err != nil {
		return nil, err
	}
	var routed config.Domain
	for _, domain := range cfg.LocalDomains {
		if _, hasRoute := cfg.Delivery.Routes[string(domain)]; hasRoute && cfg.Delivery.Relay == (config.Hop{}) {
			routed = cmp.Or(routed, domain)
		}
	}

	for _, domain := range domains {
		doc.addLocalDomain(domain)
		if _, hasRoute := cfg.Delivery.Routes[string(domain)]; !hasRoute && routed != "" {
			doc.copyRoute(routed, domain)
		}
	}
	for _, key := range keys {
		doc.addKey(key)
	}
	return doc.bytes(), nil
}
