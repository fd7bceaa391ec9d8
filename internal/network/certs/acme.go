package certs

import (
	"cmp"
	"context"
	"crypto/x509"
	"log/slog"
	"net"
	"path/filepath"
	"slices"
	"strconv"

	"github.com/caddyserver/certmagic"
	"go.uber.org/zap"

	"cmmail/internal/app/config"
)

// An acmeClient keeps certificates for hostname and for the host of public_url.
// It answers the challenge on the HTTPS port (RFC 8737), so it needs no port 80.
type acmeClient struct {
	cache *certmagic.Cache
	magic *certmagic.Config
	names []string
}

func newACMEClient(cfg *config.Config, roots *x509.CertPool, log *slog.Logger) *acmeClient {
	hostname := string(cfg.Hostname)
	logger := zap.New(slogCore{log: log.With("service", "acme")})

	a := &acmeClient{names: slices.Compact([]string{cfg.PublicURL.Hostname(), hostname})}
	a.cache = certmagic.NewCache(certmagic.CacheOptions{
		GetConfigForCert: func(certmagic.Certificate) (*certmagic.Config, error) { return a.magic, nil },
		Logger:           logger,
	})
	a.magic = certmagic.New(a.cache, certmagic.Config{
		Storage: &certmagic.FileStorage{Path: filepath.Join(cfg.DataDir, "acme")},
		Logger:  logger,
		// Mail servers often ask for no name, or for that of the mail domain.
		DefaultServerName:  hostname,
		FallbackServerName: hostname,
	})

	// The address was checked when the configuration was loaded.
	host, port, _ := net.SplitHostPort(string(cfg.HTTP.Listen))
	portNumber, _ := strconv.Atoi(port)
	issuer := certmagic.NewACMEIssuer(a.magic, certmagic.ACMEIssuer{
		CA:                   cmp.Or(cfg.TLS.ACMEDirectory, certmagic.LetsEncryptProductionCA),
		Email:                "postmaster@" + string(cfg.LocalDomains[0]),
		Agreed:               true,
		DisableHTTPChallenge: true,
		ListenHost:           host,
		AltTLSALPNPort:       portNumber,
		TrustedRoots:         roots,
		Logger:               logger,
	})
	a.magic.Issuers = []certmagic.Issuer{issuer}
	return a
}

func (a *acmeClient) run(ctx context.Context) error {
	defer a.cache.Stop()
	if err := a.magic.ManageAsync(ctx, a.names); err != nil {
		return err
	}
	<-ctx.Done()
	return nil
}
