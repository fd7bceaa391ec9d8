package mta

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"slices"
	"strconv"
	"strings"
	"time"

	"cmmail/esmtp"
	"cmmail/internal/app/config"
	"cmmail/internal/mail/address"
	"cmmail/internal/network/certs"
)

const (
	connectTimeout = 30 * time.Second
	// maxAddresses bounds one try at a domain with many servers, all of them down.
	maxAddresses = 8
)

// errUnreachable marks a failure to get as far as MAIL. Even a 5xx there speaks of
// the server or of our set-up, not of the message, so it is never final.
var errUnreachable = errors.New("cannot reach")

// A dialer finds a destination's servers and connects to one.
type dialer struct {
	cfg           *config.Config
	net           net.Dialer
	tls           *tls.Config
	relayPassword string
}

func newDialer(cfg *config.Config) (*dialer, error) {
	d := &dialer{cfg: cfg, net: net.Dialer{Timeout: connectTimeout, Resolver: cfg.Resolver()}}
	var err error
	if d.tls, err = certs.ClientConfig(cfg); err != nil {
		return nil, err
	}
	d.relayPassword, err = cfg.Secret("delivery.relay_password_file", cfg.Delivery.RelayPasswordFile)
	return d, err
}

func (d *dialer) target(name, network, addr string) esmtp.Target {
	return esmtp.Target{
		Name: name, Hostname: string(d.cfg.Hostname), Timeout: d.cfg.Delivery.Timeout.Std(), TLS: d.tls,
		Connect: func(ctx context.Context) (net.Conn, error) { return d.net.DialContext(ctx, network, addr) },
	}
}

// dial connects. peer is the client to announce to a hop that wants to know, and
// avoid names the MX hosts that are not to be used.
func (d *dialer) dial(ctx context.Context, dest destination, peer *esmtp.Peer, avoid ...string) (client *esmtp.Client, err error) {
	if dest.domain == "" {
		client, err = d.dialHop(ctx, dest.hop, peer)
	} else if err = d.cfg.CheckRoute(dest.domain); err == nil {
		client, err = d.dialMX(ctx, dest.domain, avoid)
	}
	if reply, ok := errors.AsType[*esmtp.Error](err); err == nil || (ok && reply.Remote == "") {
		return client, err
	}
	return nil, fmt.Errorf("%w %s: %s", errUnreachable, dest, err.Error())
}

func (d *dialer) dialHop(ctx context.Context, hop config.Hop, peer *esmtp.Peer) (*esmtp.Client, error) {
	network := "tcp"
	if hop.IsSocket() {
		network = "unix"
	}
	t := d.target(hop.Address, network, hop.Address)
	switch hop.Scheme {
	case config.SchemeLMTP:
		t.LMTP = true
	case config.SchemeStartTLS:
		t.Security = esmtp.StartTLS
	case config.SchemeSMTPS:
		t.Security = esmtp.ImplicitTLS
	case config.SchemeProxy:
		t.Proxy, t.Hostname = peer, hostName(peer.Hello)
	}
	if hop == d.cfg.Delivery.Relay {
		t.User, t.Password = d.cfg.Delivery.RelayUser, d.relayPassword
	}
	return esmtp.Dial(ctx, t)
}

// dialMX follows RFC 5321 §5.1.
func (d *dialer) dialMX(ctx context.Context, domain string, avoid []string) (*esmtp.Client, error) {
	hosts, implicit, err := d.exchangers(ctx, domain)
	if hosts = slices.DeleteFunc(hosts, func(host string) bool { return slices.Contains(avoid, host) }); len(hosts) == 0 {
		return nil, cmp.Or(err, errors.New("there is no other server"))
	}
	tried := 0
	for _, host := range hosts {
		addrs, lookupErr := d.net.Resolver.LookupHost(ctx, host+".")
		if implicit && notFound(lookupErr) {
			return nil, esmtp.Errorf(550, "5.1.2", "The domain %s does not exist, or has no mail server", domain)
		}
		if err == nil {
			err = lookupErr
		}
		for _, addr := range addrs[:min(len(addrs), maxAddresses/2, maxAddresses-tried)] {
			var client *esmtp.Client
			t := d.target(host, "tcp", net.JoinHostPort(addr, strconv.Itoa(d.cfg.Delivery.MXPort)))
			if client, err = esmtp.Dial(ctx, t); err == nil {
				return client, nil
			}
			tried++
		}
	}
	return nil, err
}

// exchangers returns a domain's mail servers, best first, or an error.
func (d *dialer) exchangers(ctx context.Context, domain string) (hosts []string, implicit bool, err error) {
	if _, err := address.ParseDomain(domain); err != nil {
		return nil, false, esmtp.Errorf(550, "5.1.2", "%v", err)
	}
	// LookupMX sorts by preference, shuffles equals, and drops malformed records.
	records, err := d.net.Resolver.LookupMX(ctx, domain+".")
	switch {
	case len(records) == 0 && (err == nil || notFound(err)):
		records, implicit = []*net.MX{{Host: domain}}, true
	case len(records) == 0:
		return nil, false, err
	}
	self := slices.IndexFunc(records, func(mx *net.MX) bool {
		return strings.EqualFold(strings.TrimSuffix(mx.Host, "."), string(d.cfg.Hostname))
	})
	for _, mx := range records {
		if mx.Host != "." && (self < 0 || mx.Pref < records[self].Pref) {
			hosts = append(hosts, strings.TrimSuffix(mx.Host, "."))
		}
	}
	switch {
	case len(hosts) > 0:
		return hosts, implicit, nil
	case self >= 0:
		return nil, false, esmtp.Errorf(554, "5.4.6", "Mail for %s comes back to this server, which does not have it in local_domains", domain)
	}
	return nil, false, esmtp.Errorf(556, "5.1.10", "The domain %s takes no mail: it has a null MX", domain) // RFC 7505
}

func notFound(err error) bool {
	dnsErr, ok := errors.AsType[*net.DNSError](err)
	return ok && dnsErr.IsNotFound
}
