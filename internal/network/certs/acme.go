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
	"go.uber.org/zap/zapcore"

	"cmmail/internal/app/config"
)

// acme keeps certificates for the host of public_url and for hostname. It proves
// itself on the HTTPS port (RFC 8737), so it needs no port 80.
type acme struct {
	cache *certmagic.Cache
	magic *certmagic.Config
	names []string
}

func newACME(cfg *config.Config, roots *x509.CertPool, log *slog.Logger) *acme {
	a := &acme{names: slices.Compact([]string{cfg.PublicURL.Hostname(), string(cfg.Hostname)})}
	logger := zap.New(bridge{log: log.With("service", "acme")})
	a.cache = certmagic.NewCache(certmagic.CacheOptions{
		GetConfigForCert: func(certmagic.Certificate) (*certmagic.Config, error) { return a.magic, nil }, Logger: logger,
	})
	a.magic = certmagic.New(a.cache, certmagic.Config{
		Storage: &certmagic.FileStorage{Path: filepath.Join(cfg.DataDir, "acme")}, Logger: logger,
		// Mail servers often give no name, or the domain's.
		DefaultServerName: string(cfg.Hostname), FallbackServerName: string(cfg.Hostname),
	})
	host, port, _ := net.SplitHostPort(string(cfg.HTTP.Listen))
	portNumber, _ := strconv.Atoi(port)
	a.magic.Issuers = []certmagic.Issuer{certmagic.NewACMEIssuer(a.magic, certmagic.ACMEIssuer{
		CA: cmp.Or(cfg.TLS.ACMEDirectory, certmagic.LetsEncryptProductionCA), Email: "postmaster@" + string(cfg.LocalDomains[0]), Agreed: true,
		DisableHTTPChallenge: true, ListenHost: host, AltTLSALPNPort: portNumber, TrustedRoots: roots, Logger: logger,
	})}
	return a
}

func (a *acme) run(ctx context.Context) error {
	defer a.cache.Stop()
	if err := a.magic.ManageAsync(ctx, a.names); err != nil {
		return err
	}
	<-ctx.Done()
	return nil
}

// bridge passes certmagic's log on to ours.
type bridge struct {
	log *slog.Logger
}

func (bridge) Enabled(level zapcore.Level) bool { return level >= zapcore.InfoLevel }

func (bridge) Sync() error { return nil }

func (b bridge) With(fields []zapcore.Field) zapcore.Core {
	values := zapcore.NewMapObjectEncoder()
	for _, field := range fields {
		field.AddTo(values)
	}
	for key, value := range values.Fields {
		b.log = b.log.With(key, value)
	}
	return b
}

func (b bridge) Check(entry zapcore.Entry, checked *zapcore.CheckedEntry) *zapcore.CheckedEntry {
	if !b.Enabled(entry.Level) {
		return checked
	}
	return checked.AddCore(entry, b)
}

func (b bridge) Write(entry zapcore.Entry, fields []zapcore.Field) error {
	level := slog.Level(4 * min(entry.Level, zapcore.ErrorLevel)) // slog's levels are four apart
	b.With(fields).(bridge).log.Log(context.Background(), level, entry.Message)
	return nil
}
