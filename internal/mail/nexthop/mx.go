package nexthop

import (
	"context"
	"errors"
	"net"
	"slices"
	"strconv"
	"strings"

	"cmmail/esmtp"
	"cmmail/internal/mail/address"
)

// These bound one try at a domain that has many servers, all of them down.
const (
	maxAddresses        = 8
	maxAddressesPerHost = 4
)

// dialMX follows RFC 5321 §5.1.
func (d *Dialer) dialMX(ctx context.Context, domain string, avoid []string) (*esmtp.Client, error) {
	if err := d.cfg.CheckRoute(domain); err != nil {
		return nil, err
	}
	records, err := d.lookupMX(ctx, domain)
	if err != nil {
		return nil, err
	}
	hasNoMX := len(records) == 0
	if hasNoMX {
		records = []*net.MX{{Host: domain}}
	}
	hosts, err := usableHosts(domain, records, string(d.cfg.Hostname))
	if err != nil {
		return nil, err
	}
	hosts = slices.DeleteFunc(hosts, func(host string) bool { return slices.Contains(avoid, host) })
	if len(hosts) == 0 {
		return nil, errors.New("there is no other server")
	}

	var failure error
	tried := 0
	for _, host := range hosts {
		ips, err := d.network.LookupHost(ctx, host+".")
		if hasNoMX && isNotFound(err) {
			return nil, esmtp.Errorf(550, "5.1.2", "The domain %s does not exist, or has no mail server", domain)
		}
		// A failure to connect says more than a failed look-up, so a look-up never replaces one.
		if failure == nil {
			failure = err
		}
		for _, ip := range ips[:min(len(ips), maxAddressesPerHost, maxAddresses-tried)] {
			target := d.target(host, "tcp", net.JoinHostPort(ip, strconv.Itoa(d.cfg.Delivery.MXPort)))
			client, err := esmtp.Dial(ctx, target)
			if err != nil {
				failure = err
				tried++
				continue
			}
			return client, nil
		}
	}
	return nil, failure
}

// lookupMX returns a domain's MX records, best first, or none if it is known to have none.
func (d *Dialer) lookupMX(ctx context.Context, domain string) ([]*net.MX, error) {
	if _, err := address.ParseDomain(domain); err != nil {
		return nil, esmtp.Errorf(550, "5.1.2", "%v", err)
	}
	// The resolver sorts by preference and shuffles equals. If some records are malformed, it
	// returns the others together with an error.
	records, err := d.network.LookupMX(ctx, domain+".")
	if len(records) > 0 || isNotFound(err) {
		return records, nil
	}
	return nil, err
}

// usableHosts returns the MX hosts that are preferred to our own, which is all of them if ours is
// not listed. Sending to any other could make a loop.
func usableHosts(domain string, records []*net.MX, ownName string) ([]string, error) {
	own := slices.IndexFunc(records, func(mx *net.MX) bool {
		return strings.EqualFold(strings.TrimSuffix(mx.Host, "."), ownName)
	})
	var hosts []string
	for _, mx := range records {
		if mx.Host != "." && (own < 0 || mx.Pref < records[own].Pref) {
			hosts = append(hosts, strings.TrimSuffix(mx.Host, "."))
		}
	}
	if len(hosts) > 0 {
		return hosts, nil
	}
	if own >= 0 {
		return nil, esmtp.Errorf(554, "5.4.6",
			"Mail for %s comes back to this server, which does not have it in local_domains", domain)
	}
	return nil, esmtp.Errorf(556, "5.1.10", "The domain %s takes no mail: it has a null MX", domain) // RFC 7505
}

func isNotFound(err error) bool {
	dnsErr, ok := errors.AsType[*net.DNSError](err)
	return ok && dnsErr.IsNotFound
}
