package crypto

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/base64"
	"encoding/pem"
	"fmt"
	"math/big"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/smallstep/pkcs7"
)

// rsaKey is shared, because making one is slow.
var rsaKey = sync.OnceValues(func() (*rsa.PrivateKey, error) {
	return rsa.GenerateKey(rand.Reader, minRSABits)
})

// newChain returns a person's certificate for rsaKey, and that of its issuer.
func newChain(t *testing.T) (person, issuer *x509.Certificate) {
	t.Helper()
	personKey, err := rsaKey()
	check(t, err)
	issuerPublic, issuerKey, err := ed25519.GenerateKey(rand.Reader)
	check(t, err)

	issuerTemplate := &x509.Certificate{Subject: pkix.Name{CommonName: "CA"}, IsCA: true, BasicConstraintsValid: true}
	issue := func(template *x509.Certificate, public any) *x509.Certificate {
		der, err := x509.CreateCertificate(rand.Reader, template, issuerTemplate, public, issuerKey)
		check(t, err)
		cert, err := x509.ParseCertificate(der)
		check(t, err)
		return cert
	}
	personTemplate := &x509.Certificate{
		Subject:        pkix.Name{ExtraNames: []pkix.AttributeTypeAndValue{{Type: oidEmailAddress, Value: "old@far.test"}}},
		EmailAddresses: []string{"bob@far.test"},
	}
	return issue(personTemplate, personKey.Public()), issue(issuerTemplate, issuerPublic)
}

func TestChainGivesOnlyThePersonsKey(t *testing.T) {
	person, issuer := newChain(t)
	der := slices.Concat(issuer.Raw, person.Raw)
	bundle, err := pkcs7.DegenerateCertificate(der)
	check(t, err)
	asPEM := func(kind string, der []byte) []byte { return pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: der}) }

	formats := map[string][]byte{
		"DER":            der,
		"PKCS #7":        bundle,
		"PKCS #7 in PEM": asPEM("PKCS7", bundle),
		"PEM":            slices.Concat(asPEM("OTHER", nil), asPEM("CERTIFICATE", der)),
	}
	for name, data := range formats {
		key := parseOne(t, data)
		if !slices.Equal(key.Data, person.Raw) || !slices.Equal(key.Addresses, []string{"bob@far.test", "old@far.test"}) {
			t.Errorf("%s: got the key of %q", name, key.Addresses)
		}
	}
}

func TestWhichCertificatesCanEncryptMail(t *testing.T) {
	now := time.Date(2027, 1, 20, 0, 0, 0, 0, time.UTC)
	keyOfBits := func(bits uint) *rsa.PublicKey { return &rsa.PublicKey{N: new(big.Int).Lsh(big.NewInt(1), bits-1)} }
	usage := func(usage x509.ExtKeyUsage) func(*x509.Certificate) {
		return func(c *x509.Certificate) { c.ExtKeyUsage = []x509.ExtKeyUsage{usage} }
	}

	const accepted = "<nil>"
	tests := []struct {
		change func(*x509.Certificate)
		want   string
	}{
		{usage(x509.ExtKeyUsageEmailProtection), accepted},
		{usage(x509.ExtKeyUsageAny), accepted},
		{usage(x509.ExtKeyUsageServerAuth), "not for encrypting mail"},
		{func(c *x509.Certificate) { c.KeyUsage = x509.KeyUsageKeyEncipherment }, accepted},
		{func(c *x509.Certificate) { c.KeyUsage = x509.KeyUsageDigitalSignature }, "not for encrypting mail"},
		{func(c *x509.Certificate) { c.NotAfter = now.AddDate(0, 0, -1) }, "expired on 2027-01-19"},
		{func(c *x509.Certificate) { c.NotBefore = now.AddDate(0, 0, 1) }, "not valid before 2027-01-21"},
		{func(c *x509.Certificate) { c.PublicKey = keyOfBits(2047) }, "not RSA of 2048 bits"},
		{func(c *x509.Certificate) { c.PublicKey = ed25519.PublicKey{} }, "not RSA of 2048 bits"},
	}
	for i, test := range tests {
		cert := &x509.Certificate{NotAfter: now.AddDate(1, 0, 0), PublicKey: keyOfBits(2048)}
		test.change(cert)
		if err := (smimeSealer{cert: cert}).check(now); !strings.Contains(fmt.Sprint(err), test.want) {
			t.Errorf("test %d: got %v, want %s", i, err, test.want)
		}
	}
}

func TestSealWithSMIME(t *testing.T) {
	person, _ := newChain(t)
	var sealed strings.Builder
	check(t, parseOne(t, person.Raw).Seal(&sealed, strings.NewReader(plainEntity)))

	_, body, _ := strings.Cut(sealed.String(), "\r\n\r\n")
	der, err := base64.StdEncoding.DecodeString(body)
	check(t, err)
	envelope, err := pkcs7.Parse(der)
	check(t, err)
	key, err := rsaKey()
	check(t, err)
	if got, err := envelope.Decrypt(person, key); string(got) != plainEntity || err != nil {
		t.Errorf("got %q, %v", got, err)
	}
}
