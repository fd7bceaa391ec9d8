// Package dkim signs outgoing mail and verifies incoming mail (RFC 6376, RFC 8463). Use [Load] for a [Signer] with the
// configured keys, and [Verify] to check a message while it arrives.
package dkim

import (
	"crypto"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"encoding/base64"
	"encoding/pem"
	"fmt"
	"os"

	"cmmail/internal/app/config"
)

const rsaBits = 2048

// A Key signs for one domain.
type Key struct {
	Domain   string
	Selector string
	private  crypto.Signer
}

// Name returns the DNS name of the key's TXT record.
func (k Key) Name() string {
	return k.Selector + "._domainkey." + k.Domain
}

// Record returns the text of the key's TXT record.
func (k Key) Record() string {
	algorithm := "rsa"
	if _, ok := k.private.(ed25519.PrivateKey); ok {
		algorithm = "ed25519"
	}
	return fmt.Sprintf("v=DKIM1; k=%s; p=%s", algorithm, k.Public())
}

// Public returns the value of the p= tag in the key's record.
func (k Key) Public() string {
	public := k.private.Public()
	// An Ed25519 key is published without the ASN.1 around it (RFC 8463 §4.2).
	if raw, ok := public.(ed25519.PublicKey); ok {
		return base64.StdEncoding.EncodeToString(raw)
	}
	der, _ := x509.MarshalPKIXPublicKey(public) // This cannot fail for RSA.
	return base64.StdEncoding.EncodeToString(der)
}

// Generate returns a new "rsa" or "ed25519" key as PEM.
func Generate(algorithm string) ([]byte, error) {
	private, err := generateKey(algorithm)
	if err != nil {
		return nil, fmt.Errorf("generating a DKIM key: %w", err)
	}
	der, err := x509.MarshalPKCS8PrivateKey(private)
	if err != nil {
		return nil, fmt.Errorf("encoding a DKIM key: %w", err)
	}
	return pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: der}), nil
}

func generateKey(algorithm string) (crypto.Signer, error) {
	if algorithm == "rsa" {
		return rsa.GenerateKey(rand.Reader, rsaBits)
	}
	_, private, err := ed25519.GenerateKey(rand.Reader)
	return private, err
}

// Load reads the keys that a configuration names.
func Load(cfg *config.Config) (*Signer, error) {
	signer := &Signer{}
	for i, entry := range cfg.DKIM {
		private, err := readKey(entry.KeyFile)
		if err != nil {
			return nil, cfg.Blame(fmt.Sprintf("dkim.%d.key_file", i+1), err)
		}
		key := Key{Domain: string(entry.Domain), Selector: string(entry.Selector), private: private}
		signer.Keys = append(signer.Keys, key)
	}
	return signer, nil
}

func readKey(path string) (crypto.Signer, error) {
	text, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	key, ok := parseKey(text)
	if !ok {
		const hint = `make one with "openssl genrsa 2048"`
		return nil, fmt.Errorf("%s is not an RSA or Ed25519 private key in PEM: %s", path, hint)
	}
	return key, nil
}

// parseKey reads the first PEM block of text as an RSA key in PKCS #1, or as an RSA or Ed25519 key in PKCS #8.
func parseKey(text []byte) (crypto.Signer, bool) {
	block, _ := pem.Decode(text)
	if block == nil {
		return nil, false
	}
	parsed, err := x509.ParsePKCS8PrivateKey(block.Bytes)
	if err != nil {
		parsed, err = x509.ParsePKCS1PrivateKey(block.Bytes)
	}
	if err != nil {
		return nil, false
	}

	switch key := parsed.(type) {
	case *rsa.PrivateKey:
		return key, true
	case ed25519.PrivateKey:
		return key, true
	default:
		return nil, false
	}
}
