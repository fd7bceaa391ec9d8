package dkim

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"encoding/pem"
	"os"
	"path/filepath"
	"testing"

	"cmmail/internal/app/config"
	"cmmail/internal/testenv"
)

// loadNewKeys returns a signer with a new key of each algorithm for sender.test. The algorithm is also the selector.
func loadNewKeys(t *testing.T, algorithms ...string) *Signer {
	t.Helper()
	cfg := &config.Config{}
	for _, algorithm := range algorithms {
		text, err := Generate(algorithm)
		testenv.Check(t, err)
		path := filepath.Join(t.TempDir(), "dkim.pem")
		testenv.Check(t, os.WriteFile(path, text, 0o600))
		entry := config.DKIM{Domain: "sender.test", Selector: config.Domain(algorithm), KeyFile: path}
		cfg.DKIM = append(cfg.DKIM, entry)
	}
	signer, err := Load(cfg)
	testenv.Check(t, err)
	return signer
}

func TestWhichKeysAreAccepted(t *testing.T) {
	rsaKey, err := rsa.GenerateKey(rand.Reader, 1024)
	testenv.Check(t, err)
	ecdsaKey, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	testenv.Check(t, err)
	ecdsaDER, err := x509.MarshalPKCS8PrivateKey(ecdsaKey)
	testenv.Check(t, err)
	asPEM := func(der []byte) []byte { return pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: der}) }

	tests := map[string]struct {
		text []byte
		want bool
	}{
		"RSA in PKCS #1": {text: asPEM(x509.MarshalPKCS1PrivateKey(rsaKey)), want: true},
		"public half":    {text: asPEM(x509.MarshalPKCS1PublicKey(&rsaKey.PublicKey))},
		"ECDSA":          {text: asPEM(ecdsaDER)},
		"not PEM":        {text: x509.MarshalPKCS1PrivateKey(rsaKey)},
	}
	for name, test := range tests {
		if _, ok := parseKey(test.text); ok != test.want {
			t.Errorf("%s: accepted is %v, want %v", name, ok, test.want)
		}
	}
}
