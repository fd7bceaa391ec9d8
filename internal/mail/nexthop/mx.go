package nexthop

import (
	"cmp"
	"context"
	"errors"
	"net"
	"slices"
	"strconv"
	"strings"
	"syscall"

	"cmmail/esmtp"
	"cmmail/internal/mail/address"
)

// An mxServer is an MX host as it is reached over IPv4, or over IPv6. The two may answer differently,
// because the host sees another address of ours.
type mxServer struct {
	host   string
	isIPv6 bool
}

// A session is an open connection. Its server is zero unless it was found by MX.
type session struct {
	*esmtp.Client
	server mxServer
}

// dialMX follows RFC 5321 §5.1.
func (d *Dialer) dialMX(ctx context.Context, domain string, avoid []mxServer) (*session, error) {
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

	var failure error
	var tries budget
	for i := 0; i < len(hosts) && !tries.isSpent(); i++ {
		host := hosts[i]
		ips, err := d.network.LookupHost(ctx, host+".")
		if hasNoMX && isNotFound(err) {
			return nil, esmtp.Errorf(550, "5.1.2", "The domain %s does not exist, or has no mail server", domain)
		}
		// A failure to connect says more than a failed look-up, so a look-up never replaces one.
		if failure == nil {
			failure = err
		}
		ips = slices.DeleteFunc(slices.Clone(ips), func(ip string) bool {
			return slices.Contains(avoid, mxServer{host: host, isIPv6: isIPv6(ip)})
		})
		for _, ip := range tries.choose(ips, len(hosts)-i) {
			target := d.target(host, "tcp", net.JoinHostPort(ip, strconv.Itoa(d.cfg.Delivery.MXPort)))
			client, err := esmtp.Dial(ctx, target)
			if err != nil {
				failure = moreTelling(failure, err)
				continue
			}
			return &session{Client: client, server: mxServer{host: host, isIPv6: isIPv6(ip)}}, nil
		}
	}
	return nil, cmp.Or(failure, errors.New("there is no other server"))
}

// moreTelling returns the later of two failures, unless it only says that this machine has no route
// for that family of addresses.
func moreTelling(earlier, later error) error {
	if earlier != nil && errors.Is(later, syscall.ENETUNREACH) {
		return earlier
	}
	return later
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
