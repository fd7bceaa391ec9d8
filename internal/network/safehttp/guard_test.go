package safehttp

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"slices"
	"strings"
	"testing"
)

// A fakeNetwork resolves names from a table, and connects everything to one local server.
type fakeNetwork struct {
	names   map[string][]string
	server  string
	dialled []string
}

func (n *fakeNetwork) guard(allowed ...string) guard {
	return guard{
		allowed: prefixes(allowed...),
		lookUp: func(_ context.Context, _, host string) (ips []netip.Addr, _ error) {
			answers := n.names[host]
			if answers == nil {
				answers = []string{host}
			}
			for _, answer := range answers {
				ips = append(ips, netip.MustParseAddr(answer))
			}
			return ips, nil
		},
		dial: func(_ context.Context, _, address string) (net.Conn, error) {
			if n.dialled = append(n.dialled, address); n.server == "" {
				return nil, errors.New("no server")
			}
			return net.Dial("tcp", n.server)
		},
	}
}

func TestGuardDialsOnlyPublicAddresses(t *testing.T) {
	for ip, want := range map[string]bool{
		"8.8.8.8": true, "2600::1": true, "64:ff9b::808:808": true, "10.1.1.1": true, // which is allowed
		"127.0.0.1": false, "0.0.0.0": false, "10.2.0.1": false, "172.16.0.1": false, "192.168.1.1": false, "169.254.169.254": false,
		"100.64.0.1": false, "224.0.0.1": false, "255.255.255.255": false, "::1": false, "::": false, "fe80::1%eth0": false, "fd00::1": false,
		"::ffff:127.0.0.1": false, "::127.0.0.1": false, "64:ff9b::a00:1": false, "2002:7f00:1::": false, "fec0::1": false,
	} {
		n := &fakeNetwork{names: map[string][]string{"media.test": {ip}}}
		n.guard("10.1.0.0/16").connect(t.Context(), "media.test:443", true)
		if len(n.dialled) > 0 != want {
			t.Errorf("%s: dialled %v", ip, n.dialled)
		}
	}
}

func TestGuardChecksEveryRedirect(t *testing.T) {
	server := httptest.NewTLSServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if to := r.URL.Query().Get("to"); to != "" {
			http.Redirect(w, r, to, http.StatusFound)
		} else if r.Referer() == "" {
			fmt.Fprint(w, "reached")
		}
	}))
	defer server.Close()
	for target, want := range map[string]string{
		"https://mixed.test/": "reached", "https://inside.test/": "not a public address", "http://public.test/": "without HTTPS",
		"https://127.0.0.1/": "not a public address", "file:///etc/passwd": "unsupported protocol",
	} {
		n := &fakeNetwork{server: server.Listener.Addr().String(), names: map[string][]string{
			"public.test": {"8.8.8.8"}, "inside.test": {"10.0.0.1"}, "mixed.test": {"10.0.0.1", "8.8.8.8"},
		}}
		s := Client{n.guard().client(&tls.Config{InsecureSkipVerify: true})}
		body, err := s.Get(t.Context(), "https://public.test/cm/secret?to="+target, 100)
		if got := fmt.Sprint(string(body), err); !strings.Contains(got, want) || strings.Contains(got, "secret") ||
			slices.ContainsFunc(n.dialled, func(address string) bool { return address != "8.8.8.8:443" }) {
			t.Errorf("%s: %s, after dialling %v", target, got, n.dialled)
		}
	}
}
