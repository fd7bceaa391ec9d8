// Package certs provides the TLS settings of our listeners and of our outgoing connections.
//
// A server calls [Load], then [Source.SetUpACME] and [Source.Run]. A client calls [ClientConfig].
package certs

import (
	"context"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"os"
	"sync"
	"time"

	"cmmail/internal/app/config"
)

// ClientConfig returns the settings for connections that verify the peer's certificate.
// They trust the system's roots and those in tls.ca_file.
func ClientConfig(cfg *config.Config) (*tls.Config, error) {
	if cfg.TLS.CAFile == "" {
		return &tls.Config{}, nil
	}
	text, err := os.ReadFile(cfg.TLS.CAFile)
	if err != nil {
		return nil, cfg.Blame("tls.ca_file", err)
	}

	roots, err := x509.SystemCertPool()
	if err != nil {
		roots = x509.NewCertPool()
	}
	if !roots.AppendCertsFromPEM(text) {
		return nil, cfg.Blame("tls.ca_file", errors.New("it holds no certificate in PEM"))
	}
	return &tls.Config{RootCAs: roots}, nil
}

// A Source gives each handshake the current certificate.
type Source struct {
	cfg *config.Config
	log *slog.Logger

	current    func(*tls.ClientHelloInfo) (*tls.Certificate, error) // nil if no certificate is configured
	selfSigned func() (*tls.Certificate, error)
	acme       *acmeClient // nil unless tls.acme is set
}

// Load reads the certificate files, if the configuration names any. It starts and changes nothing,
// so it also serves to check a configuration.
func Load(cfg *config.Config, log *slog.Logger) (*Source, error) {
	s := &Source{cfg: cfg, log: log}
	s.selfSigned = sync.OnceValues(func() (*tls.Certificate, error) {
		return makeSelfSigned(string(cfg.Hostname))
	})
	if cfg.TLS.CertFile == "" {
		return s, nil
	}

	files := &keyPairFiles{certFile: cfg.TLS.CertFile, keyFile: cfg.TLS.KeyFile, log: log}
	if err := files.reloadIfChanged(); err != nil {
		key := "tls.cert_file"
		if failure, ok := errors.AsType[*fs.PathError](err); ok && failure.Path != cfg.TLS.CertFile {
			key = "tls.key_file"
		}
		return nil, cfg.Blame(key, err)
	}
	s.current = files.certificate
	return s, nil
}

// SetUpACME makes the source take its certificates from ACME, if tls.acme is set.
// Call it before [Source.ForHTTP]. Nothing is requested until [Source.Run].
func (s *Source) SetUpACME() error {
	if !s.cfg.TLS.ACME {
		return nil
	}
	trust, err := ClientConfig(s.cfg)
	if err != nil {
		return err
	}
	s.acme = newACMEClient(s.cfg, trust.RootCAs, s.log)
	s.current = s.acme.magic.GetCertificate
	return nil
}

// Run obtains and renews certificates by ACME until ctx ends. Without ACME it returns at once.
// The HTTPS listener must be open, because it answers the challenge.
func (s *Source) Run(ctx context.Context) error {
	if s.acme == nil {
		return nil
	}
	return s.acme.run(ctx)
}

// ForHTTP returns the settings of the HTTPS listener.
func (s *Source) ForHTTP() *tls.Config {
	return &tls.Config{GetCertificate: s.current, NextProtos: []string{"h2", "http/1.1", "acme-tls/1"}}
}

// ForSMTP returns the settings of SMTP listeners. While there is no real certificate, they use a
// self-signed one. Mail servers accept that, and it is better than plain text.
func (s *Source) ForSMTP() *tls.Config {
	return &tls.Config{GetCertificate: s.currentOrSelfSigned}
}

func (s *Source) currentOrSelfSigned(hello *tls.ClientHelloInfo) (*tls.Certificate, error) {
	if s.current == nil {
		return s.selfSigned()
	}
	cert, err := s.current(hello)
	if err != nil {
		return s.selfSigned()
	}
	return cert, nil
}

func makeSelfSigned(hostname string) (*tls.Certificate, error) {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return nil, fmt.Errorf("making a key for a self-signed certificate: %w", err)
	}
	now := time.Now()
	template := &x509.Certificate{
		Subject:   pkix.Name{CommonName: hostname},
		DNSNames:  []string{hostname},
		NotBefore: now.Add(-time.Hour),
		NotAfter:  now.AddDate(10, 0, 0),
	}
	der, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	if err != nil {
		return nil, fmt.Errorf("making a self-signed certificate: %w", err)
	}
	return &tls.Certificate{Certificate: [][]byte{der}, PrivateKey: key}, nil
}
