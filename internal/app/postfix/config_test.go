package postfix

import (
	"strings"
	"testing"
)

func TestGapsNameWhatReachesAService(t *testing.T) {
	const defaults = "smtp_skip_5xx_greeting = yes\nsmtp_data_done_timeout = 600s\ninet_protocols = all\n"
	const fallback = "\nsmtp_fallback_relay = $fallback_relay"
	for _, c := range []struct{ main, options, want string }{
		{},
		{main: "smtp_fallback_relay = [x]", want: "smtp_fallback_relay = [x]"},
		{main: "smtp_fallback_relay = [x]", options: "s/unix/smtp_fallback_relay ="},
		{options: "s/unix/smtp_fallback_relay = [x]", want: "smtp_fallback_relay = [x]"},
		{options: "s/unix/fallback_relay = [x]", want: "smtp_fallback_relay = [x]"},
		{main: "smtp_fallback_relay = [x]", options: "s/unix/fallback_relay ="},
		{main: "smtp_bind_address = 192.0.2.1", want: "smtp_bind_address = 192.0.2.1"},
		{main: "smtp_bind_address = 192.0.2.1", options: "s/unix/smtp_bind_address = 10.0.0.1"},
		{main: "inet_interfaces = 192.0.2.1, [::1]", want: "inet_interfaces = 192.0.2.1, [::1]"},
		{main: "inet_interfaces = mail.example.org", want: "inet_interfaces = mail.example.org"},
		{main: "inet_interfaces = 192.0.2.1, 127.0.0.1"},
		{main: "inet_interfaces = 192.0.2.1 192.0.2.2"},
		{main: "inet_interfaces = loopback-only"},
		{main: "inet_protocols = ipv4", want: "inet_protocols = ipv4"},
		{main: "inet_protocols = ipv6, ipv4"},
	} {
		config := Config{
			Main:     Parse(defaults + c.main),
			Written:  Parse(defaults + c.main + fallback),
			Defaults: Parse(defaults + fallback),
			Options:  Parse(c.options),
		}
		got := ""
		for _, gap := range append(config.Gaps("s/unix", Transport), config.Gaps("s/unix", Incoming)...) {
			got += gap.Cause
		}
		if got != c.want {
			t.Errorf("%q and %q: got %q, want %q", c.main, c.options, got, c.want)
		}
	}
}

func TestNoServiceHasAnOptionTwice(t *testing.T) {
	for _, pins := range [][]Pin{Submission, Transport, TransportLimits, Reinjection, Notices, Incoming} {
		seen := map[string]bool{}
		for _, gap := range (&Config{}).Gaps("s/unix", pins) {
			name, _, _ := strings.Cut(gap.Option, "=")
			if seen[name] || strings.Contains(gap.Option, " ") {
				t.Errorf("%s is repeated, or has a space", gap.Option)
			}
			seen[name] = true
		}
	}
}
