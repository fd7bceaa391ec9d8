package config

import (
	"context"
	"errors"
	"net"
	"net/netip"
)

// A Resolver looks up names at delivery.resolver, or else as the system does. Its methods are those
// of [net.Resolver], but their errors name the server that was really asked.
type Resolver struct {
	std    *net.Resolver
	server string // empty for the system's
}

// Resolver returns the DNS resolver for everything that concerns mail.
func (c *Config) Resolver() Resolver {
	server := string(c.Delivery.Resolver)
	if server == "" {
		return Resolver{std: net.DefaultResolver}
	}
	dial := func(ctx context.Context, network, _ string) (net.Conn, error) {
		var dialer net.Dialer
		return dialer.DialContext(ctx, network, server)
	}
	return Resolver{std: &net.Resolver{PreferGo: true, Dial: dial}, server: server}
}

// LookupMX returns a domain's MX records, best first.
func (r Resolver) LookupMX(ctx context.Context, name string) ([]*net.MX, error) {
	records, err := r.std.LookupMX(ctx, name)
	return records, r.nameServer(err)
}

// LookupTXT returns a name's TXT records.
func (r Resolver) LookupTXT(ctx context.Context, name string) ([]string, error) {
	records, err := r.std.LookupTXT(ctx, name)
	return records, r.nameServer(err)
}

// LookupHost returns a host's addresses, as text.
func (r Resolver) LookupHost(ctx context.Context, host string) ([]string, error) {
	addresses, err := r.std.LookupHost(ctx, host)
	return addresses, r.nameServer(err)
}

// LookupNetIP returns a host's addresses in a network, which is "ip", "ip4" or "ip6".
func (r Resolver) LookupNetIP(ctx context.Context, network, host string) ([]netip.Addr, error) {
	addresses, err := r.std.LookupNetIP(ctx, network, host)
	return addresses, r.nameServer(err)
}

// Dial connects to an address, whose host it looks up with [Config.Resolver].
func (c *Config) Dial(ctx context.Context, network, address string) (net.Conn, error) {
	resolver := c.Resolver()
	dialer := net.Dialer{Resolver: resolver.std}
	conn, err := dialer.DialContext(ctx, network, address)
	if failure, ok := errors.AsType[*net.OpError](err); ok {
		failure.Err = resolver.nameServer(failure.Err)
	}
	return conn, err
}

// nameServer corrects the server in a DNS error. The net package takes it from /etc/resolv.conf,
// wherever the question went.
func (r Resolver) nameServer(err error) error {
	failure, ok := errors.AsType[*net.DNSError](err)
	if !ok || r.server == "" || failure.Server == "" {
		return err
	}
	corrected := *failure // Look-ups of one name at the same time share their error.
	corrected.Server = r.server + " (delivery.resolver)"
	return &corrected
}
