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
	return slices.Concat(warnings, c.deliveryRoleWarnings(), c.ruleWarnings())
}

func (c *Config) deliveryRoleWarnings() []error {
	if !c.HasListener(Delivered) {
		return nil
	}
	var warnings []error
	hop := c.Incoming.NextHop
	relays := []Hop{c.Delivery.Relay, c.Delivery.NoticeRelay, c.Delivery.OriginalRelay}
	if !hop.isZero() && hop.Scheme != SchemeLMTP && slices.Contains(relays, hop) {
		warnings = append(warnings, c.source.errorf("incoming.next_hop",
			"%s is also a relay, which may hand the mail back to the delivery listener: name the mailbox server", hop))
	}
	isEveryone := func(network Network) bool { return network.Bits() == 0 }
	for i, l := range c.SMTP.Listen {
		if l.Role == Delivered && slices.ContainsFunc(l.Networks, isEveryone) {
			warnings = append(warnings, c.source.errorf(entryKey("smtp.listen", i)+".networks",
				"anyone who can connect could bypass your filters: name only the address of your MTA"))
		}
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
