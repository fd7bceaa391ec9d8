package safehttp

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"time"

	"cmmail/internal/network/dualstack"
)

const (
	maxAddresses = 8 // that are tried for one name
	maxRedirects = 5
)

// A guard connects only to public addresses, with TLS, and to the networks that the configuration allows.
//
// It resolves the name for each connection, and dials the same addresses that it has checked.
// So neither a redirect nor a name that changes its answer gets past it.
type guard struct {
	allowed []netip.Prefix // may be private, and may be reached without TLS
	trust   *tls.Config
	lookUp  func(ctx context.Context, network, host string) ([]netip.Addr, error)
	dial    func(ctx context.Context, network, address string) (net.Conn, error)
}

// client returns a client that makes all its connections through g.
// It uses no proxy, because a proxy would connect without the check.
func (g guard) client() *http.Client {
	return &http.Client{
		Transport: &http.Transport{
			DialContext:            g.dialPlain,
			DialTLSContext:         g.dialTLS,
			DisableCompression:     true,
			MaxResponseHeaderBytes: 64 << 10,
			IdleConnTimeout:        time.Minute,
			MaxIdleConns:           50,
			MaxIdleConnsPerHost:    8,
		},
		CheckRedirect: checkRedirect,
	}
}

func checkRedirect(next *http.Request, via []*http.Request) error {
	next.Header.Del("Referer") // It holds the link's token.
	if len(via) > maxRedirects {
		return Final(errors.New("it redirects too often"))
	}
	return nil
}

func (g guard) dialPlain(ctx context.Context, _, address string) (net.Conn, error) {
	return g.connect(ctx, address, false)
}

func (g guard) dialTLS(ctx context.Context, _, address string) (net.Conn, error) {
	conn, err := g.connect(ctx, address, true)
	if err != nil {
		return nil, err
	}

	settings := g.trust.Clone()
	settings.ServerName, _, _ = net.SplitHostPort(address) // connect has checked the address.
	secure := tls.Client(conn, settings)
	ctx, cancel := context.WithTimeout(ctx, stallTimeout)
	defer cancel()
	if err := secure.HandshakeContext(ctx); err != nil {
		return nil, errors.Join(err, conn.Close())
	}
	return secure, nil
}

// connect dials the permitted addresses of a host in turn, until one answers.
func (g guard) connect(ctx context.Context, address string, withTLS bool) (net.Conn, error) {
	host, port, err := net.SplitHostPort(address)
	if err != nil {
		return nil, err
	}
	ips, err := g.lookUp(ctx, "ip", host)
	if err != nil {
		return nil, err
	}

	ips = dualstack.Interleave(ips, func(ip netip.Addr) bool { return ip.Unmap().Is6() })
	failure := Final(fmt.Errorf("%s is not a public address", host))
	for _, ip := range ips[:min(len(ips), maxAddresses)] {
		ip = ip.Unmap()
		if !g.permits(ip, withTLS) {
			if isPublic(ip) {
				failure = Final(fmt.Errorf("%s is asked for without HTTPS", host))
			}
			continue
		}
		conn, err := g.dial(ctx, "tcp", net.JoinHostPort(ip.String(), port))
		if err != nil {
			failure = err
			continue
		}
		return conn, nil
	}
	return nil, failure
}

func (g guard) permits(ip netip.Addr, withTLS bool) bool {
	return inAny(g.allowed, ip) || (withTLS && isPublic(ip))
}
