package config

import (
	"net"
	"slices"

	"cmmail/internal/mail/address"
)

func (c *Config) completeSMTP() {
	s := c.source
	smtp := &c.SMTP
	if !s.has("smtp.listen") {
		smtp.Listen = []Listener{{Address: "127.0.0.1:10025", Role: Filter}}
	}
	for i := range smtp.Listen {
		s.completeListener(entryKey("smtp.listen", i), &smtp.Listen[i])
	}

	requirePositive(s, "smtp.max_size", smtp.MaxSize)
	requirePositive(s, "smtp.max_connections", smtp.MaxConnections)
	requirePositive(s, "smtp.max_connections_per_client", smtp.MaxPerClient)
	requirePositive(s, "smtp.timeout", smtp.Timeout)
}

func (s *source) completeListener(key string, l *Listener) {
	if l.Address == "" {
		s.reject(key+".address", `missing: write address = "127.0.0.1:10025"`)
	}
	if l.Role == "" {
		l.Role = Filter
	}
	l.Role = parseChoice(s, key+".role", l.Role, Filter, Submission, MX, Delivered)

	if l.Networks == nil && (l.Role == Filter || l.Role == Delivered) {
		l.Networks = loopbackNetworks
	}
	if l.Networks != nil && len(l.Networks) == 0 {
		s.reject(key+".networks", "an empty list lets nobody in: name a network, or remove the key")
	}
}

func (c *Config) completeDelivery() {
	s := c.source
	delivery := &c.Delivery
	if !s.has("delivery.negotiate") {
		delivery.Negotiate = delivery.Relay.isZero()
	}

	c.completeRoutes()
	c.checkOutgoingHop("delivery.relay", delivery.Relay)
	c.checkOutgoingHop("delivery.notice_relay", delivery.NoticeRelay)
	c.checkOutgoingHop("delivery.original_relay", delivery.OriginalRelay)
	c.checkNoLoop("incoming.next_hop", c.Incoming.NextHop)
	c.checkDeliveryRole()
	c.completeRelayLogin()

	requirePositive(s, "delivery.retry_min", delivery.RetryMin)
	requirePositive(s, "delivery.timeout", delivery.Timeout)
	requirePositive(s, "delivery.mx_port", delivery.MXPort)
}

// completeRoutes puts the domains of the routes in canonical form.
func (c *Config) completeRoutes() {
	routes := map[string]Hop{}
	for name, hop := range c.Delivery.Routes {
		key := joinKey("delivery.routes", name)
		domain, err := address.ParseDomain(name)
		_, repeated := routes[domain]
		if err != nil || repeated || hop.isZero() {
			c.source.reject(key, `give each domain one next hop, like "example.org" = "127.0.0.1:2525"`)
		}
		c.checkOutgoingHop(key, hop)
		routes[domain] = hop
	}
	c.Delivery.Routes = routes
}

func (c *Config) completeRelayLogin() {
	delivery := &c.Delivery
	delivery.RelayPasswordFile = c.absolute(delivery.RelayPasswordFile)

	verifiesRelay := delivery.Relay.Scheme == SchemeStartTLS || delivery.Relay.Scheme == SchemeSMTPS
	if delivery.RelayUser != "" && !verifiesRelay {
		c.source.reject("delivery.relay_user",
			`a password needs TLS: write the relay as "smtp+tls://host:587" or "smtps://host:465"`)
	}
	if onlyOneSet(delivery.RelayUser, delivery.RelayPasswordFile) {
		c.source.reject("delivery.relay_user", "set relay_user and relay_password_file together")
	}
}

func (c *Config) checkOutgoingHop(key string, hop Hop) {
	if hop.Scheme == SchemeProxy {
		c.source.reject(key, "outgoing mail has no client to announce: use smtp+proxy:// for next_hop under [incoming]")
	}
	c.checkNoLoop(key, hop)
}

func (c *Config) checkNoLoop(key string, hop Hop) {
	// Elsewhere only the same spelling is refused: a hop that is never used must not stop a working server.
	isHop := func(l Listener) bool {
		isStrict := l.Role == Delivered || key == "delivery.original_relay"
		return string(l.Address) == hop.Address || (isStrict && l.takes(hop))
	}
	if !hop.isZero() && slices.ContainsFunc(c.SMTP.Listen, isHop) {
		c.source.reject(key, "%s is our own listener, so mail would loop: name the server that gets the mail next", hop)
	}
}

// takes reports whether a connection to a hop would surely reach the listener.
func (l Listener) takes(hop Hop) bool {
	host, port, _ := net.SplitHostPort(string(l.Address))
	hopHost, hopPort, _ := net.SplitHostPort(hop.Address)
	if port != hopPort {
		return false
	}
	isLoopback := func(name string) bool { return name == "localhost" || name == "127.0.0.1" }
	takesLoopback := host == "" || host == "0.0.0.0" || host == "::" || isLoopback(host)
	return host == hopHost || (takesLoopback && isLoopback(hopHost))
}

// checkDeliveryRole makes sure that mail from a delivery listener reaches a mailbox. The relay and the MX
// both lead back to the MTA that gave it to us.
func (c *Config) checkDeliveryRole() {
	listener := slices.IndexFunc(c.SMTP.Listen, func(l Listener) bool { return l.Role == Delivered })
	if listener < 0 || !c.Incoming.NextHop.isZero() {
		return
	}
	for _, domain := range c.LocalDomains {
		if _, hasRoute := c.Delivery.Routes[string(domain)]; !hasRoute {
			c.source.reject(entryKey("smtp.listen", listener)+".role",
				`mail for %s would go back to the server that it came from: under [incoming], `+
					`name the mailbox server, like next_hop = "lmtp://127.0.0.1:24"`, domain)
			return
		}
	}
}

func (c *Config) completeIncoming() {
	s := c.source
	incoming := &c.Incoming
	if s.has("incoming.quota") {
		requirePositive(s, "incoming.quota", incoming.Quota)
	} else {
		incoming.Quota = c.Store.Quota
	}
	requirePositive(s, "incoming.max_size", incoming.MaxSize)

	allow := map[string][]string{}
	for name, senders := range incoming.Allow {
		key := joinKey("incoming.allow", name)
		recipient := s.parseAddressOrDomain(key, name)
		for _, sender := range senders {
			allow[recipient] = append(allow[recipient], s.parseAddressOrDomain(key, sender))
		}
	}
	incoming.Allow = allow
}

func (c *Config) completeDKIM() {
	for i := range c.DKIM {
		key := &c.DKIM[i]
		key.KeyFile = c.absolute(key.KeyFile)
		if key.Domain == "" || key.Selector == "" || key.KeyFile == "" {
			c.source.reject(entryKey("dkim", i), "each key needs domain, selector and key_file")
		}
	}
}
