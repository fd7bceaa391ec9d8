package crypto

import (
	"crypto/rsa"
	"crypto/sha256"
	"crypto/x509"
	"encoding/asn1"
	"encoding/base64"
	"encoding/pem"
	"errors"
	"fmt"
	"io"
	"slices"
	"time"

	"github.com/smallstep/pkcs7"
)

const maxSMIME = 64 << 20

// The library's default is DES. Its GCM is not the AuthEnvelopedData that mail clients know.
func init() { pkcs7.ContentEncryptionAlgorithm = pkcs7.EncryptionAlgorithmAES256CBC }

// emailInSubject is where older certificates have their address (RFC 8550 §3).
var emailInSubject = asn1.ObjectIdentifier{1, 2, 840, 113549, 1, 9, 1}

func parsePEM(data []byte) ([]PublicKey, error) {
	var certificates []*x509.Certificate
	for block, rest := pem.Decode(data); block != nil; block, rest = pem.Decode(rest) {
		if block.Type == "CERTIFICATE" || block.Type == "PKCS7" {
			more, err := parseDER(block.Bytes)
			if err != nil {
				return nil, fmt.Errorf("a certificate in it is damaged: %w", err)
			}
			certificates = append(certificates, more...)
		}
	}
	return keysOf(certificates), nil
}

func parseDER(data []byte) ([]*x509.Certificate, error) {
	certificates, err := x509.ParseCertificates(data)
	if err != nil {
		if bundle, notBundle := pkcs7.Parse(data); notBundle == nil {
			return bundle.Certificates, nil
		}
	}
	return certificates, err
}

func keysOf(certificates []*x509.Certificate) (keys []PublicKey) {
	for _, c := range certificates {
		// The rest of a chain vouches for a person's certificate, and is nobody's key.
		if slices.ContainsFunc(certificates, func(o *x509.Certificate) bool { return !o.Equal(c) && o.CheckSignatureFrom(c) == nil }) {
			continue
		}
		key := PublicKey{Kind: "S/MIME", Fingerprint: fmt.Sprintf("%X", sha256.Sum256(c.Raw)), Addresses: c.EmailAddresses, Data: c.Raw, sealer: certificate{c}}
		for _, name := range c.Subject.Names {
			if addr, isText := name.Value.(string); isText && name.Type.Equal(emailInSubject) && !slices.Contains(key.Addresses, addr) {
				key.Addresses = append(key.Addresses, addr)
			}
		}
		keys = append(keys, key)
	}
	return keys
}

type certificate struct{ *x509.Certificate }

// check follows RFC 8550 §4.3 and §4.4. Who vouches for it is for whoever imports it to judge.
func (c certificate) check(now time.Time) error {
	key, isRSA := c.PublicKey.(*rsa.PublicKey)
	forMail := len(c.ExtKeyUsage)+len(c.UnknownExtKeyUsage) == 0 ||
		slices.Contains(c.ExtKeyUsage, x509.ExtKeyUsageEmailProtection) || slices.Contains(c.ExtKeyUsage, x509.ExtKeyUsageAny)
	switch {
	case now.After(c.NotAfter):
		return fmt.Errorf("the certificate expired on %s", c.NotAfter.Format(time.DateOnly))
	case now.Before(c.NotBefore):
		return fmt.Errorf("the certificate is not valid before %s", c.NotBefore.Format(time.DateOnly))
	case !isRSA || key.N.BitLen() < 2048:
		return errors.New("the certificate's key is not RSA of 2048 bits or more")
	case !forMail || (c.KeyUsage != 0 && c.KeyUsage&x509.KeyUsageKeyEncipherment == 0):
		return errors.New("the certificate is not for encrypting mail")
	}
	return nil
}

// seal writes RFC 8551 §3.3.
func (c certificate) seal(w io.Writer, entity io.Reader) error {
	plain, err := io.ReadAll(io.LimitReader(entity, maxSMIME+1))
	if err != nil {
		return err
	} else if len(plain) > maxSMIME {
		return ErrTooLargeToSeal
	}
	sealed, err := pkcs7.Encrypt(plain, []*x509.Certificate{c.Certificate})
	if err != nil {
		return err
	}
	_, err = io.WriteString(w, "Content-Type: application/pkcs7-mime; smime-type=enveloped-data; name=smime.p7m\r\n"+
		"Content-Disposition: attachment; filename=smime.p7m\r\nContent-Transfer-Encoding: base64\r\n\r\n")
	for line := range slices.Chunk(sealed, 57) {
		if err == nil {
			_, err = io.WriteString(w, base64.StdEncoding.EncodeToString(line)+"\r\n")
		}
	}
	return err
}
