package doctor

import (
	"context"
	"crypto/tls"
	"io"
	"net/http"
	"time"

	"cmmail/internal/app/config"
	"cmmail/internal/network/certs"
	"cmmail/internal/text/units"
)

// renewalMargin is how near its end a certificate gets a note.
const renewalMargin = 7 * units.Day

// checkPublicURL asks for the health check under /cm/, which takes the same way as a link.
func checkPublicURL(ctx context.Context, cfg *config.Config) []finding {
	url := cfg.PublicURL.Link("healthz")
	resp, err := get(ctx, cfg, url)
	if err != nil {
		const fix = "Give %s a DNS record and a certificate, and have it lead to http.listen (%s)."
		f := fail("public_url cannot be reached: %v", err)
		return []finding{f.withFix(fix, cfg.PublicURL.Hostname(), cfg.HTTP.Listen)}
	}
	defer resp.Body.Close()

	body, _ := io.ReadAll(io.LimitReader(resp.Body, 100)) // A body that is cut short fails the comparison.
	if resp.StatusCode != http.StatusOK || string(body) != "ok\n" {
		f := fail("public_url does not lead to cmmta: %s answers %s", url, resp.Status)
		return []finding{f.withFix("Have your web server forward %s/cm/ to %s.", cfg.PublicURL.Path, cfg.HTTP.Listen)}
	}
	return []finding{judgeTLS(resp.TLS)}
}

// judgeTLS judges the connection to a public URL that works. state is nil for plain HTTP.
func judgeTLS(state *tls.ConnectionState) finding {
	if state == nil {
		return note("public_url works, but without HTTPS anyone on the way can read the links").
			withFix("Set http.tls, or put a web server in front.")
	}
	if end := state.PeerCertificates[0].NotAfter; time.Until(end) < renewalMargin {
		return note("public_url works, but its certificate ends on %s", units.Date(end)).withFix("Renew it.")
	}
	return pass("public_url leads to cmmta")
}

// get uses the configured resolver and roots.
func get(ctx context.Context, cfg *config.Config, url string) (*http.Response, error) {
	trust, err := certs.ClientConfig(cfg)
	if err != nil {
		return nil, err
	}
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, url, nil)
	if err != nil {
		return nil, err
	}
	client := &http.Client{Transport: &http.Transport{TLSClientConfig: trust, DialContext: cfg.Dial}}
	return client.Do(req)
}
