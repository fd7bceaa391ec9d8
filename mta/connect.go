package mta

import (
	"context"
	"errors"
	"fmt"
	"net"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"cmmail/esmtp"
	"cmmail/internal/address"
	"cmmail/internal/config"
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
	cfg *config.Config
	net net.Dialer
}

func newDialer(cfg *config.Config) *dialer {
	d := &dialer{cfg: cfg, net: net.Dialer{Timeout: connectTimeout, Resolver: net.DefaultResolver}}
	if server := string(cfg.Delivery.Resolver); server != "" {
		d.net.Resolver = &net.Resolver{PreferGo: true, Dial: func(ctx context.Context, network, _ string) (net.Conn, error) {
			return new(net.Dialer).DialContext(ctx, network, server)
		}}
	}
	return d
}

func (d *dialer) target(name, network, addr string) esmtp.Target {
	return esmtp.Target{
		Name: name, Hostname: string(d.cfg.Hostname), Timeout: d.cfg.Delivery.Timeout.Std(),
		Connect: func(ctx context.Context) (net.Conn, error) { return d.net.DialContext(ctx, network, addr) },
	}
}

func (d *dialer) dial(ctx context.Context, dest destination) (client *esmtp.Client, err error) {
	if dest.domain != "" {
		client, err = d.dialMX(ctx, dest.domain)
	} else {
		client, err = d.dialHop(ctx, dest.hop)
	}
	if reply, ok := errors.AsType[*esmtp.Error](err); err == nil || (ok && reply.Remote == "") {
		return client, err
	}
	return nil, fmt.Errorf("%w %s: %s", errUnreachable, dest, err.Error())
}

func (d *dialer) dialHop(ctx context.Context, hop config.Hop) (*esmtp.Client, error) {
	network := "tcp"
	if hop.IsSocket() {
		network = "unix"
	}
	t := d.target(hop.Address, network, hop.Address)
	t.LMTP = hop.Scheme == config.SchemeLMTP
	return esmtp.Dial(ctx, t)
}

// dialMX follows RFC 5321 §5.1.
func (d *dialer) dialMX(ctx context.Context, domain string) (*esmtp.Client, error) {
	hosts, implicit, err := d.exchangers(ctx, domain)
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

// An outage remembers a failure to connect for as long as it took to fail. A
// backlog for a dead host then costs one time-out, not one for each message.
type outage struct {
	mu    sync.Mutex
	until time.Time
	err   error
}

func (o *outage) current() error {
	o.mu.Lock()
	defer o.mu.Unlock()
	if time.Now().Before(o.until) {
		return o.err
	}
	return nil
}

func (o *outage) note(err error, took time.Duration) {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.err, o.until = err, time.Now().Add(took)
}

// A connection is one worker's line to its destination, opened when first needed.
type connection struct {
	dialer      *dialer
	destination destination
	outage      *outage

	client *esmtp.Client
	used   bool
}

func (c *connection) open(ctx context.Context) (*esmtp.Client, error) {
	if c.client != nil && c.client.Usable() {
		return c.client, nil
	}
	c.close()
	if err := c.outage.current(); err != nil {
		return nil, err
	}
	start := time.Now()
	client, err := c.dialer.dial(ctx, c.destination)
	if err != nil && ctx.Err() == nil {
		c.outage.note(err, time.Since(start))
	}
	c.client = client
	return client, err
}

// send runs one transaction. A server may have closed a connection that we kept,
// and that must not count against the message.
func (c *connection) send(ctx context.Context, env esmtp.Envelope, msg esmtp.Message) []error {
	client, err := c.open(ctx)
	if err != nil {
		return slices.Repeat([]error{err}, len(env.Recipients))
	}
	reused := c.used
	c.used = true
	results := client.Send(ctx, env, msg)
	if reused && slices.ContainsFunc(results, func(err error) bool { return errors.Is(err, esmtp.ErrStale) }) {
		return c.send(ctx, env, msg)
	}
	return results
}

func (c *connection) close() {
	if c.client != nil {
		c.client.Close()
	}
	c.client, c.used = nil, false
}
