package config

import (
	"cmp"
	"fmt"
	"slices"
)

// Warnings lists the settings that are accepted but may not do what was meant.
func (c *Config) Warnings() []error {
	var warnings []error
	for _, domain := range c.LocalDomains {
		if err := c.CheckRoute(string(domain)); err != nil {
			warnings = append(warnings, c.Blame("local_domains", err))
		}
	}
	if c.relayGetsIncomingMail() {
		warnings = append(warnings, c.source.errorf("delivery.relay",
			"incoming mail goes to the relay too, which may trust and sign it: "+
				"under [incoming], set next_hop to a port of its own"))
	}
	if c.HasListener(Submission) && !c.HasCertificate() {
		warnings = append(warnings, c.source.errorf("smtp.listen",
			"mail clients will distrust the self-signed certificate: "+
				"under [tls], write acme = true, or cert_file and key_file"))
	}
	return warnings
}

// CheckRoute returns an error if a domain is local and has no next hop. Its MX would lead back to us.
func (c *Config) CheckRoute(domain string) error {
	if !c.IsLocal(domain) || !c.NextHop(domain).isZero() {
		return nil
	}
	return fmt.Errorf("mail for %s has nowhere to go, and waits: under [delivery], set relay, "+
		`or under [delivery.routes] write %q = "lmtp://127.0.0.1:24"`, domain, domain)
}

func (c *Config) relayGetsIncomingMail() bool {
	if !c.HasListener(MX) || c.Delivery.Relay.isZero() {
		return false
	}
	incomingHop := cmp.Or(c.Incoming.NextHop, c.NextHop(string(c.LocalDomains[0])))
	return incomingHop == c.Delivery.Relay
}

// HasListener reports whether any listener has a role.
func (c *Config) HasListener(role Role) bool {
	return slices.ContainsFunc(c.SMTP.Listen, func(l Listener) bool {
		return l.Role == role
	})
}
