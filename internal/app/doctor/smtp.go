package doctor

import (
	"context"
	"crypto/tls"
	"fmt"
	"maps"
	"net"
	"slices"
	"strings"
	"time"

	"cmmail/internal/app/config"
	"cmmail/internal/text/units"
	"cmmail/mta"
)

const (
	greetingTimeout = 5 * time.Second
	maxGreetingSize = 300

	// refusedNetwork is part of our greeting to a client outside a listener's networks.
	refusedNetwork = "networks that may use this port"
)

// checkListeners makes sure that it is cmmta that answers on each SMTP port.
func checkListeners(ctx context.Context, cfg *config.Config) []finding {
	var findings []finding
	for _, l := range cfg.SMTP.Listen {
		greeting, err := readGreeting(ctx, l)
		if err != nil {
			f := fail("the %s port %s does not answer: %v", l.Role, l.Address, err)
			findings = append(findings, f.withFix("Start cmmta serve, and read its log if it stops."))
			continue
		}
		findings = append(findings, judgeGreeting(cfg, l, greeting))
	}
	return findings
}

func readGreeting(ctx context.Context, l config.Listener) (string, error) {
	var dialer net.Dialer
	conn, err := dialer.DialContext(ctx, "tcp", string(l.Address))
	if err != nil {
		return "", err
	}
	defer conn.Close()
	_ = conn.SetDeadline(time.Now().Add(greetingTimeout))
	if l.ImplicitTLS {
		// Nothing is sent, so the certificate does not matter.
		conn = tls.Client(conn, &tls.Config{InsecureSkipVerify: true})
	}

	greeting := make([]byte, maxGreetingSize)
	n, err := conn.Read(greeting)
	if err != nil {
		return "", err
	}
	return strings.TrimSpace(string(greeting[:n])), nil
}

func judgeGreeting(cfg *config.Config, l config.Listener, greeting string) finding {
	if strings.Contains(greeting, refusedNetwork) {
		return pass("the %s port %s answers, though not to this machine", l.Role, l.Address)
	}
	if !strings.HasPrefix(greeting, fmt.Sprintf("220 %s ESMTP Service Ready", cfg.Hostname)) {
		return fail("another program has the %s port %s: it says %q", l.Role, l.Address, greeting).
			withFix("Stop it, or comment out its entry in Postfix's master.cf. Then start cmmta serve.")
	}
	return pass("the %s port %s answers", l.Role, l.Address)
}

// checkHops connects to each server that the configuration hands mail to.
func checkHops(ctx context.Context, cfg *config.Config) []finding {
	hops := map[string]config.Hop{
		"delivery.relay":          cfg.Delivery.Relay,
		"delivery.notice_relay":   cfg.Delivery.NoticeRelay,
		"delivery.original_relay": cfg.Delivery.OriginalRelay,
		"incoming.next_hop":       cfg.Incoming.NextHop,
	}
	for domain, hop := range cfg.Delivery.Routes {
		hops["the route of "+domain] = hop
	}

	var findings []finding
	for _, name := range slices.Sorted(maps.Keys(hops)) {
		if hop := hops[name]; hop != (config.Hop{}) {
			findings = append(findings, checkHop(ctx, cfg, name, hop))
		}
	}
	return findings
}

func checkHop(ctx context.Context, cfg *config.Config, name string, hop config.Hop) finding {
	sizeLimit, err := mta.Probe(ctx, cfg, hop)
	if err != nil {
		return fail("%s (%s) does not work: %v", name, hop, err).
			withFix("Start that server, or correct the address. " +
				"For Postfix, add the lines that cmmta quickstart prints, and reload it.")
	}

	largestAttached := int64(cfg.Media.MinSize) * 4 / 3 // in base64
	if sizeLimit > 0 && sizeLimit < largestAttached {
		const text = "%s (%s) takes only %s, but smaller media than media.min_size stays attached"
		return fail(text, name, hop, units.Size(sizeLimit)).
			withFix("Lower media.min_size, or raise that server's limit.")
	}
	return pass("%s (%s) answers", name, hop)
}
