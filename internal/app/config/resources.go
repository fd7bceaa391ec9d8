package config

import (
	"context"
	"net"
	"os"
	"strings"
)

// Resolver returns the DNS resolver for everything that concerns mail.
func (c *Config) Resolver() *net.Resolver {
	server := string(c.Delivery.Resolver)
	if server == "" {
		return net.DefaultResolver
	}
	return &net.Resolver{PreferGo: true, Dial: func(ctx context.Context, network, _ string) (net.Conn, error) {
		return new(net.Dialer).DialContext(ctx, network, server)
	}}
}

// Secret reads the password in the file that a key names, or "" if it names none.
func (c *Config) Secret(key, path string) (string, error) {
	if path == "" {
		return "", nil
	}
	text, err := os.ReadFile(path)
	if err != nil {
		return "", c.Blame(key, err)
	}
	return strings.TrimRight(strings.TrimPrefix(string(text), "\ufeff"), "\r\n"), nil
}

// HasCertificate reports whether a real certificate is configured.
func (c *Config) HasCertificate() bool {
	return c.TLS.ACME || c.TLS.CertFile != ""
}
