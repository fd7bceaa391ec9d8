package config

import (
	"fmt"
	"strings"
	"testing"
)

func TestMailFromADeliveryListenerMustReachAMailbox(t *testing.T) {
	const site = requiredKeys + "smtp.listen = [{address = ':10024', role = 'delivery'}]\ndelivery.relay = 'a:1'\n"
	for text, want := range map[string]string{
		"":                                      "would go back to the server that it came from",
		"incoming.next_hop = 'localhost:10024'": "is our own listener",
		"delivery.original_relay = '127.0.0.1:10024'":  "delivery.original_relay: 127.0.0.1:10024 is our own listener",
		"delivery.original_relay = 'smtp+proxy://a:2'": "outgoing mail has no client",
	} {
		if _, err := load(t, site+text); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("%q: got %v", text, err)
		}
	}
	for text, want := range map[string]string{
		"delivery.routes.'sender.test' = 'lmtp://a'": "",
		"incoming.next_hop = 'a:10024'":              "",
		"incoming.next_hop = 'a:1'":                  "is also a relay",
	} {
		if _, got := warningsOf(t, site+text); (got == "") != (want == "") || !strings.Contains(got, want) {
			t.Errorf("%q: got %q", text, got)
		}
	}
	open := strings.Replace(bothWays, "'delivery'", "'delivery', networks = ['::/0']", 1)
	if _, got := warningsOf(t, open); !strings.Contains(got, "bypass your filters") {
		t.Errorf("open to everyone: got %q", got)
	}
}

func TestClamdIsASocketOrAPort(t *testing.T) {
	for written, want := range map[string]string{
		"/run/clamd.ctl":        "/run/clamd.ctl",
		"unix:/run/clamd.ctl":   "/run/clamd.ctl",
		"unix:///run/clamd.ctl": "/run/clamd.ctl",
		"[::1]:3310":            "[::1]:3310",
		"tcp://scanner:3310":    "scanner:3310",
		"inet:scanner:3310":     "scanner:3310",
	} {
		if got := mustLoad(t, requiredKeys+fmt.Sprintf("scan.clamd = %q", written)).Scan.Clamd; got != want {
			t.Errorf("%s: got %s", written, got)
		}
	}
	for _, written := range []string{"scanner", "3310", "http://scanner:3310"} {
		_, err := load(t, requiredKeys+fmt.Sprintf("scan.clamd = %q", written))
		if !strings.Contains(fmt.Sprint(err), "cm.toml:5: scan.clamd") {
			t.Errorf("%s: got %v", written, err)
		}
	}
}
