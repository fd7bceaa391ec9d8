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
	"strings"
	"testing"
)

// A fakeNetwork resolves names from a table, and only records the addresses that it is asked to dial.
// Every connection goes to the test's own server, or fails if there is none.
type fakeNetwork struct {
	names   map[string][]string
	server  *httptest.Server
	dialled []string
}

func (n *fakeNetwork) guard(allowed ...string) guard {
	return guard{
		allowed: mustParsePrefixes(allowed...),
		trust:   &tls.Config{InsecureSkipVerify: true},
		lookUp:  n.lookUp,
		dial:    n.dial,
	}
}

func (n *fakeNetwork) lookUp(_ context.Context, _, host string) ([]netip.Addr, error) {
	answers, isName := n.names[host]
	if !isName {
		answers = []string{host}
	}
	var ips []netip.Addr
	for _, answer := range answers {
		ips = append(ips, netip.MustParseAddr(answer))
	}
	return ips, nil
}

func (n *fakeNetwork) dial(_ context.Context, _, address string) (net.Conn, error) {
	n.dialled = append(n.dialled, address)
	if n.server == nil {
		return nil, errors.New("no server")
	}
	return net.Dial("tcp", n.server.Listener.Addr().String())
}

func TestGuardDialsOnlyPublicAndAllowedAddresses(t *testing.T) {
	isDialled := func(ip string) bool {
		n := &fakeNetwork{names: map[string][]string{"media.test": {ip}}}
		n.guard("10.1.0.0/16").connect(t.Context(), "media.test:443", true)
		return len(n.dialled) > 0
	}
	for _, ip := range []string{"8.8.8.8", "2600::1", "64:ff9b::808:808", "10.1.1.1"} {
		if !isDialled(ip) {
			t.Errorf("%s was refused", ip)
		}
	}
	for _, ip := range []string{
		"127.0.0.1", "0.0.0.0", "10.2.0.1", "172.16.0.1", "192.168.1.1", "169.254.169.254",
		"100.64.0.1", "224.0.0.1", "255.255.255.255",
		"::1", "::", "fe80::1%eth0", "fd00::1", "fec0::1",
		"::ffff:127.0.0.1", "::127.0.0.1", "64:ff9b::a00:1", "2002:7f00:1::",
	} {
		if isDialled(ip) {
			t.Errorf("%s was permitted", ip)
		}
	}
}

func TestOnlyAllowedNetworksMayGoWithoutTLS(t *testing.T) {
	g := guard{allowed: mustParsePrefixes("10.1.0.0/16")}
	for ip, want := range map[string]bool{"10.1.1.1": true, "10.2.1.1": false, "8.8.8.8": false} {
		if got := g.permits(netip.MustParseAddr(ip), false); got != want {
			t.Errorf("%s: permitted is %v", ip, got)
		}
	}
}

func TestGuardChecksEveryRedirect(t *testing.T) {
	server := httptest.NewTLSServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		switch target := r.URL.Query().Get("to"); {
		case target != "":
			http.Redirect(w, r, target, http.StatusFound)
		case r.URL.Path == "/loop":
			http.Redirect(w, r, "/loop", http.StatusFound)
		case r.Referer() == "":
			fmt.Fprint(w, "reached")
		}
	}))
	defer server.Close()
	names := map[string][]string{
		"public.test": {"8.8.8.8"},
		"inside.test": {"10.0.0.1"},
		"mixed.test":  {"10.0.0.1", "8.8.8.8"},
	}

	for target, want := range map[string]string{
		"https://mixed.test/":      "reached",
		"https://inside.test/":     "not a public address",
		"http://public.test/":      "without HTTPS",
		"https://127.0.0.1/":       "not a public address",
		"https://public.test/loop": "redirects too often",
		"file:///no/such/file":     "unsupported protocol",
	} {
		n := &fakeNetwork{server: server, names: names}
		client := Client{HTTP: n.guard().client()}
		body, err := client.Get(t.Context(), "https://public.test/cm/secret?to="+target, 100)

		got := fmt.Sprint(string(body), err)
		if !strings.Contains(got, want) || strings.Contains(got, "secret") {
			t.Errorf("%s: got %s, want %s", target, got, want)
		}
		for _, address := range n.dialled {
			if address != "8.8.8.8:443" {
				t.Errorf("%s: dialled %s", target, address)
			}
		}
	}
}
