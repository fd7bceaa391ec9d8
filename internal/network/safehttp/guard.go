package safehttp

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"slices"
	"time"
)

// special are the ranges that are not public although netip takes them for global unicast
// (the IANA special-purpose registries), with those that can carry an IPv4 address inside.
var special = prefixes("0.0.0.0/8", "100.64.0.0/10", "192.0.0.0/24", "192.0.2.0/24", "192.88.99.0/24", "198.18.0.0/15",
	"198.51.100.0/24", "203.0.113.0/24", "240.0.0.0/4", "2001::/23", "2001:db8::/32", "2002::/16", "3fff::/20")

var globalIPv6, nat64 = netip.MustParsePrefix("2000::/3"), netip.MustParsePrefix("64:ff9b::/96")

func prefixes(texts ...string) (all []netip.Prefix) {
	for _, text := range texts {
		all = append(all, netip.MustParsePrefix(text))
	}
	return all
}

func within(networks []netip.Prefix, ip netip.Addr) bool {
	return slices.ContainsFunc(networks, func(network netip.Prefix) bool { return network.Contains(ip) })
}

func isPublic(ip netip.Addr) bool {
	if nat64.Contains(ip) {
		return isPublic(netip.AddrFrom4([4]byte(ip.AsSlice()[12:])))
	}
	return ip.IsGlobalUnicast() && !ip.IsPrivate() && !within(special, ip) && (ip.Is4() || globalIPv6.Contains(ip))
}

// A final is a failure that trying again will not mend.
type final struct{ error }

func (f final) Unwrap() error { return f.error }

// Final marks an error as one that trying again will not mend.
func Final(err error) error { return final{err} }

// IsFinal reports whether trying again will not mend an error.
func IsFinal(err error) bool {
	_, is := errors.AsType[final](err)
	return is
}

// A guard connects only to where a stranger's URL may lead. It dials the very addresses that
// it has checked, for every connection, so neither a redirect nor a name that changes its
// answer gets round it.
type guard struct {
	allowed []netip.Prefix // although not public, and without TLS
	lookUp  func(ctx context.Context, network, host string) ([]netip.Addr, error)
	dial    func(ctx context.Context, network, address string) (net.Conn, error)
}

func (g guard) connect(ctx context.Context, address string, withTLS bool) (net.Conn, error) {
	host, port, err := net.SplitHostPort(address)
	if err != nil {
		return nil, err
	}
	ips, err := g.lookUp(ctx, "ip", host)
	if err != nil {
		return nil, err
	}
	err = final{fmt.Errorf("%s is not a public address", host)}
	for _, ip := range ips[:min(len(ips), 8)] {
		switch ip = ip.Unmap(); {
		case within(g.allowed, ip) || (withTLS && isPublic(ip)):
			var conn net.Conn
			if conn, err = g.dial(ctx, "tcp", net.JoinHostPort(ip.String(), port)); err == nil {
				return conn, nil
			}
		case isPublic(ip):
			err = final{fmt.Errorf("%s is asked for without HTTPS", host)}
		}
	}
	return nil, err
}

// client uses no proxy, which would connect in the guard's place.
func (g guard) client(trust *tls.Config) *http.Client {
	return &http.Client{
		Transport: &http.Transport{
			DialContext: func(ctx context.Context, _, address string) (net.Conn, error) { return g.connect(ctx, address, false) },
			DialTLSContext: func(ctx context.Context, _, address string) (net.Conn, error) {
				conn, err := g.connect(ctx, address, true)
				if err != nil {
					return nil, err
				}
				config := trust.Clone()
				config.ServerName, _, _ = net.SplitHostPort(address)
				secure := tls.Client(conn, config)
				ctx, cancel := context.WithTimeout(ctx, stallLimit)
				defer cancel()
				if err := secure.HandshakeContext(ctx); err != nil {
					return nil, errors.Join(err, conn.Close())
				}
				return secure, nil
			},
			DisableCompression: true, MaxResponseHeaderBytes: 64 << 10, IdleConnTimeout: time.Minute, MaxIdleConns: 50, MaxIdleConnsPerHost: 8,
		},
		CheckRedirect: func(next *http.Request, via []*http.Request) error {
			next.Header.Del("Referer") // it holds the token
			if len(via) > 5 {
				return final{errors.New("it redirects too often")}
			}
			return nil
		},
	}
}

// withoutURL drops the URL that net/http puts in its errors, which holds the token.
func withoutURL(err error) error {
	if wrapped, ok := errors.AsType[*url.Error](err); ok {
		return wrapped.Err
	}
	return err
}
