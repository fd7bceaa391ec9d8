// Package nexthop finds the server that takes a domain's mail, and connects to it.
//
// [Usual] gives a domain's [Destination]. A [Connection] sends mail there, and [Dialer.Check] asks
// about a recipient without sending any.
package nexthop

import "cmmail/internal/app/config"

// A Destination is either a configured hop or a domain's MX.
type Destination struct {
	Hop    config.Hop
	Domain string
}

// Usual returns where a domain's mail goes: to its route, else to the relay, else to its MX.
// Incoming mail can have a hop of its own.
func Usual(cfg *config.Config, domain string, incoming bool) Destination {
	hop := cfg.NextHop(domain)
	if incoming && cfg.Incoming.NextHop != (config.Hop{}) {
		hop = cfg.Incoming.NextHop
	}
	if hop == (config.Hop{}) {
		return Destination{Domain: domain}
	}
	return Destination{Hop: hop}
}

// IsMX reports whether the destination is found through the DNS.
func (d Destination) IsMX() bool {
	return d.Domain != ""
}

func (d Destination) String() string {
	if d.IsMX() {
		return "the MX of " + d.Domain
	}
	return d.Hop.String()
}
