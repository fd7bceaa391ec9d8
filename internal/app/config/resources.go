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
	dial := func(ctx context.Context, network, _ string) (net.Conn, error) {
		var dialer net.Dialer
		return dialer.DialContext(ctx, network, server)
	}
	return &net.Resolver{PreferGo: true, Dial: dial}
}

// Secret reads a password from the file at path, or returns "" if path is empty.
// key is the setting that names the file, and is used in the error.
func (c *Config) Secret(key, path string) (string, error) {
	if path == "" {
		return "", nil
	}
	content, err := os.ReadFile(path)
	if err != nil {
		return "", c.Blame(key, err)
	}
	// Editors add a byte order mark or a line ending, which is no part of the password.
	password := strings.TrimPrefix(string(content), "\ufeff")
	return strings.TrimRight(password, "\r\n"), nil
}

// HasCertificate reports whether a real certificate is configured, and not only the self-signed one.
func (c *Config) HasCertificate() bool {
	return c.TLS.ACME || c.TLS.CertFile != ""
}
