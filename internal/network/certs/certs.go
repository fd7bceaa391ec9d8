// Package certs provides our certificate, and the roots that we trust.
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
	"log/slog"
	"os"
	"sync"
	"time"

	"cmmail/internal/app/config"
)

// ClientConfig returns the settings for connections that check a certificate: the
// system's roots, and those in tls.ca_file.
func ClientConfig(cfg *config.Config) (*tls.Config, error) {
	if cfg.TLS.CAFile == "" {
		return &tls.Config{}, nil
	}
	roots, err := x509.SystemCertPool()
	if err != nil {
		roots = x509.NewCertPool()
	}
	text, err := os.ReadFile(cfg.TLS.CAFile)
	if err == nil && !roots.AppendCertsFromPEM(text) {
		err = errors.New("it holds no certificate in PEM")
	}
	if err != nil {
		return nil, cfg.Blame("tls.ca_file", err)
	}
	return &tls.Config{RootCAs: roots}, nil
}

// A Source gives each handshake the current certificate.
type Source struct {
	current    func(*tls.ClientHelloInfo) (*tls.Certificate, error)
	selfSigned func() (*tls.Certificate, error)
	acme       *acme
}

// Check reports certificate files that cannot be used.
func Check(cfg *config.Config) error {
	if cfg.TLS.CertFile == "" {
		return nil
	}
	_, err := New(cfg, slog.Default())
	return err
}

// New reads the certificate files, if there are any.
func New(cfg *config.Config, log *slog.Logger) (*Source, error) {
	s := &Source{selfSigned: sync.OnceValues(func() (*tls.Certificate, error) { return selfSigned(string(cfg.Hostname)) })}
	switch {
	case cfg.TLS.ACME:
		trust, err := ClientConfig(cfg)
		if err != nil {
			return nil, err
		}
		s.acme = newACME(cfg, trust.RootCAs, log)
		s.current = s.acme.magic.GetCertificate
	case cfg.TLS.CertFile != "":
		f := &files{certFile: cfg.TLS.CertFile, keyFile: cfg.TLS.KeyFile, log: log}
		if err := f.reload(); err != nil {
			return nil, cfg.Blame("tls.cert_file", err)
		}
		s.current = f.get
	}
	return s, nil
}

// Run obtains and renews certificates by ACME until ctx ends. The HTTPS listener
// must be open, because it answers the challenge.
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

// ForSMTP returns the settings of SMTP listeners. With no real certificate, or none
// yet, they use a self-signed one: mail servers accept it, and it beats plain text.
func (s *Source) ForSMTP() *tls.Config {
	return &tls.Config{GetCertificate: func(hello *tls.ClientHelloInfo) (*tls.Certificate, error) {
		if s.current != nil {
			if cert, err := s.current(hello); err == nil {
				return cert, nil
			}
		}
		return s.selfSigned()
	}}
}

func selfSigned(hostname string) (*tls.Certificate, error) {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return nil, err
	}
	template := &x509.Certificate{
		Subject: pkix.Name{CommonName: hostname}, DNSNames: []string{hostname},
		NotBefore: time.Now().Add(-time.Hour), NotAfter: time.Now().AddDate(10, 0, 0),
	}
	der, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	return &tls.Certificate{Certificate: [][]byte{der}, PrivateKey: key}, err
}
