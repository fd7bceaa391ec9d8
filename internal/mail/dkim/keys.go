// Package dkim signs outgoing mail and verifies incoming mail (RFC 6376, RFC 8463).
package dkim

import (
	"crypto"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"encoding/base64"
	"encoding/pem"
	"errors"
	"fmt"
	"os"

	"cmmail/internal/app/config"
)

// A Key signs for one domain.
type Key struct {
	Domain, Selector string
	private          crypto.Signer
}

// Name returns where in the DNS the key's record goes.
func (k Key) Name() string {
	return k.Selector + "._domainkey." + k.Domain
}

// Public returns the p= tag of the key's record.
func (k Key) Public() string {
	der, isRaw := k.private.Public().(ed25519.PublicKey) // RFC 8463 §4.2
	if !isRaw {
		der, _ = x509.MarshalPKIXPublicKey(k.private.Public()) // cannot fail for RSA
	}
	return base64.StdEncoding.EncodeToString(der)
}

// Record returns the text of the key's TXT record.
func (k Key) Record() string {
	algorithm := "rsa"
	if _, ok := k.private.(ed25519.PrivateKey); ok {
		algorithm = "ed25519"
	}
	return fmt.Sprintf("v=DKIM1; k=%s; p=%s", algorithm, k.Public())
}

// Generate returns a new "rsa" or "ed25519" key as PEM.
func Generate(algorithm string) ([]byte, error) {
	var private any
	var err error
	if algorithm == "rsa" {
		private, err = rsa.GenerateKey(rand.Reader, 2048)
	} else {
		_, private, err = ed25519.GenerateKey(rand.Reader)
	}
	if err != nil {
		return nil, err
	}
	der, err := x509.MarshalPKCS8PrivateKey(private)
	return pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: der}), err
}

// Load reads the keys that a configuration names.
func Load(cfg *config.Config) (*Signer, error) {
	s := &Signer{}
	for i, k := range cfg.DKIM {
		private, err := readKey(k.KeyFile)
		if err != nil {
			return nil, cfg.Blame(fmt.Sprintf("dkim.%d.key_file", i+1), err)
		}
		s.Keys = append(s.Keys, Key{string(k.Domain), string(k.Selector), private})
	}
	return s, nil
}

func readKey(path string) (crypto.Signer, error) {
	text, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	if block, _ := pem.Decode(text); block != nil {
		key, err := x509.ParsePKCS8PrivateKey(block.Bytes)
		if err != nil {
			key, err = x509.ParsePKCS1PrivateKey(block.Bytes)
		}
		switch key.(type) {
		case *rsa.PrivateKey, ed25519.PrivateKey:
			if err == nil {
				return key.(crypto.Signer), nil
			}
		}
	}
	return nil, errors.New(path + " is not an RSA or Ed25519 private key in PEM: make one with \"openssl genrsa 2048\"")
}
