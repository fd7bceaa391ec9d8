package doctor

import (
	"context"
	"crypto/tls"
	"fmt"
	"io"
	"maps"
	"net"
	"net/http"
	"slices"
	"strings"
	"time"

	"cmmail/internal/app/config"
	"cmmail/internal/mail/dkim"
	"cmmail/internal/network/certs"
	"cmmail/internal/text/units"
	"cmmail/mta"
)

// checkListeners makes sure that what answers on each port is cmmta.
func checkListeners(ctx context.Context, cfg *config.Config) (findings []finding) {
	for _, l := range cfg.SMTP.Listen {
		switch greeting, err := greetingAt(ctx, l); {
		case err != nil:
			findings = append(findings, fail("the %s port %s does not answer: %v", l.Role, l.Address, err).
				mend("Start cmmta serve, and read its log if it stops."))
		case strings.Contains(greeting, "networks that may use this port"):
			findings = append(findings, ok("the %s port %s answers, though not to this machine", l.Role, l.Address))
		case !strings.HasPrefix(greeting, fmt.Sprintf("220 %s ESMTP Service Ready", cfg.Hostname)):
			findings = append(findings, fail("another program has the %s port %s: it says %q", l.Role, l.Address, greeting).
				mend("Stop it, or comment out its entry in Postfix's master.cf. Then start cmmta serve."))
		default:
			findings = append(findings, ok("the %s port %s answers", l.Role, l.Address))
		}
	}
	return findings
}

func greetingAt(ctx context.Context, l config.Listener) (string, error) {
	conn, err := new(net.Dialer).DialContext(ctx, "tcp", string(l.Address))
	if err != nil {
		return "", err
	}
	defer conn.Close()
	_ = conn.SetDeadline(time.Now().Add(patience / 3))
	if l.ImplicitTLS {
		conn = tls.Client(conn, &tls.Config{InsecureSkipVerify: true}) // only the greeting is wanted
	}
	greeting := make([]byte, 300)
	n, err := conn.Read(greeting)
	return strings.TrimSpace(string(greeting[:n])), err
}

func checkHops(ctx context.Context, cfg *config.Config) (findings []finding) {
	hops := map[string]config.Hop{"delivery.relay": cfg.Delivery.Relay, "delivery.notice_relay": cfg.Delivery.NoticeRelay, "incoming.next_hop": cfg.Incoming.NextHop}
	for domain, hop := range cfg.Delivery.Routes {
		hops["the route of "+domain] = hop
	}
	for _, name := range slices.Sorted(maps.Keys(hops)) {
		hop := hops[name]
		if hop == (config.Hop{}) {
			continue
		}
		switch limit, err := mta.Probe(ctx, cfg, hop); {
		case err != nil:
			findings = append(findings, fail("%s (%s) does not work: %v", name, hop, err).
				mend("Start that server, or correct the address. For Postfix, add the lines that cmmta quickstart prints, and reload it."))
		case limit > 0 && limit < int64(cfg.Media.MinSize)*4/3:
			findings = append(findings, fail("%s (%s) takes only %s, but smaller media than media.min_size stays attached", name, hop, units.Size(limit)).
				mend("Lower media.min_size, or raise that server's limit."))
		default:
			findings = append(findings, ok("%s (%s) answers", name, hop))
		}
	}
	return findings
}

func checkPublicURL(ctx context.Context, cfg *config.Config) []finding {
	url := cfg.PublicURL.Link("healthz")
	resp, err := fetch(ctx, cfg, url)
	if err != nil {
		return []finding{fail("public_url cannot be reached: %v", err).
			mend("Give %s a DNS record and a certificate, and have it lead to http.listen (%s).", cfg.PublicURL.Hostname(), cfg.HTTP.Listen)}
	}
	defer resp.Body.Close()
	switch body, _ := io.ReadAll(io.LimitReader(resp.Body, 100)); {
	case resp.StatusCode != http.StatusOK || string(body) != "ok\n":
		return []finding{fail("public_url does not lead to cmmta: %s answers %s", url, resp.Status).
			mend("Have your web server forward %s/cm/ to %s.", cfg.PublicURL.Path, cfg.HTTP.Listen)}
	case resp.TLS == nil:
		return []finding{note("public_url works, but without HTTPS anyone on the way can read the links").mend("Set http.tls, or put a web server in front.")}
	case time.Until(resp.TLS.PeerCertificates[0].NotAfter) < 7*units.Day:
		return []finding{note("public_url works, but its certificate ends on %s", units.Date(resp.TLS.PeerCertificates[0].NotAfter)).mend("Renew it.")}
	}
	return []finding{ok("public_url leads to cmmta")}
}

func fetch(ctx context.Context, cfg *config.Config, url string) (*http.Response, error) {
	trust, err := certs.ClientConfig(cfg)
	if err != nil {
		return nil, err
	}
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, url, nil)
	if err != nil {
		return nil, err
	}
	transport := &http.Transport{TLSClientConfig: trust, DialContext: (&net.Dialer{Resolver: cfg.Resolver()}).DialContext}
	return (&http.Client{Transport: transport}).Do(req)
}

func checkDKIM(ctx context.Context, cfg *config.Config) (findings []finding) {
	signer, err := dkim.Load(cfg)
	if err != nil {
		return nil // checkConfig says so
	}
	sendsDirectly := cfg.Delivery.Negotiate || cfg.Delivery.Relay == config.Hop{}
	for _, domain := range cfg.LocalDomains {
		if sendsDirectly && !signer.Has(string(domain)) {
			findings = append(findings, note("%s has no DKIM key, so mail that skips the relay is not signed", domain).
				mend("Add a [[dkim]] table with domain, selector and key_file."))
		}
	}
	for _, key := range signer.Keys {
		records, err := cfg.Resolver().LookupTXT(ctx, key.Name()+".")
		matches := slices.ContainsFunc(records, func(record string) bool {
			return slices.Contains(strings.Split(strings.Join(strings.Fields(record), ""), ";"), "p="+key.Public())
		})
		f := ok("the DKIM record %s matches its key", key.Name())
		if err != nil {
			f = fail("the DKIM record cannot be found: %v", err)
		} else if !matches {
			f = fail("the DKIM record %s is of another key", key.Name())
		}
		if f.level == failure {
			f = f.mend("Publish this TXT record at %s: %s", key.Name(), key.Record())
		}
		findings = append(findings, f)
	}
	return findings
}
