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

const (
	// maxSMIME is the size in bytes that ErrTooLargeToSeal states.
	maxSMIME   = 64 << 20
	minRSABits = 2048
	// bytesPerLine gives lines of 76 characters in base64.
	bytesPerLine = 57
)

// smimeHeader starts an enveloped-only message (RFC 8551 §3.3).
const smimeHeader = "Content-Type: application/pkcs7-mime; smime-type=enveloped-data; name=smime.p7m\r\n" +
	"Content-Disposition: attachment; filename=smime.p7m\r\n" +
	"Content-Transfer-Encoding: base64\r\n" +
	"\r\n"

// oidEmailAddress is the attribute of the subject in which older certificates have their address (RFC 8550 §3).
var oidEmailAddress = asn1.ObjectIdentifier{1, 2, 840, 113549, 1, 9, 1}

func init() {
	// The library's default is DES, and its GCM is not the AuthEnvelopedData that mail clients know.
	pkcs7.ContentEncryptionAlgorithm = pkcs7.EncryptionAlgorithmAES256CBC
}

// parsePEM reads the certificates in data, and skips any other block.
func parsePEM(data []byte) ([]PublicKey, error) {
	var certificates []*x509.Certificate
	for block, rest := pem.Decode(data); block != nil; block, rest = pem.Decode(rest) {
		if block.Type != "CERTIFICATE" && block.Type != "PKCS7" {
			continue
		}
		more, err := parseDER(block.Bytes)
		if err != nil {
			return nil, fmt.Errorf("a certificate in it is damaged: %w", err)
		}
		certificates = append(certificates, more...)
	}
	return certificateKeys(certificates), nil
}

// parseDER reads bare certificates, or a PKCS #7 bundle of them.
func parseDER(data []byte) ([]*x509.Certificate, error) {
	certificates, bareErr := x509.ParseCertificates(data)
	if bareErr == nil {
		return certificates, nil
	}
	bundle, err := pkcs7.Parse(data)
	if err != nil {
		return nil, bareErr
	}
	return bundle.Certificates, nil
}

// certificateKeys returns a key for each certificate, except for the issuers in a chain. Those only vouch for a
// person's certificate, and nobody reads mail with them.
func certificateKeys(certificates []*x509.Certificate) []PublicKey {
	var keys []PublicKey
	for _, cert := range certificates {
		if issuedAny(cert, certificates) {
			continue
		}
		keys = append(keys, PublicKey{
			Kind:        "S/MIME",
			Fingerprint: fmt.Sprintf("%X", sha256.Sum256(cert.Raw)),
			Addresses:   certificateAddresses(cert),
			Data:        cert.Raw,
			sealer:      smimeSealer{cert: cert},
		})
	}
	return keys
}

// issuedAny reports whether issuer has signed one of the certificates, other than itself.
func issuedAny(issuer *x509.Certificate, certificates []*x509.Certificate) bool {
	return slices.ContainsFunc(certificates, func(cert *x509.Certificate) bool {
		return !cert.Equal(issuer) && cert.CheckSignatureFrom(issuer) == nil
	})
}

func certificateAddresses(cert *x509.Certificate) []string {
	addresses := cert.EmailAddresses
	for _, attribute := range cert.Subject.Names {
		addr, isText := attribute.Value.(string)
		if isText && attribute.Type.Equal(oidEmailAddress) && !slices.Contains(addresses, addr) {
			addresses = append(addresses, addr)
		}
	}
	return addresses
}

type smimeSealer struct {
	cert *x509.Certificate
}

// check follows RFC 8550 §4.3 and §4.4. It does not verify the chain: whoever imports a certificate decides to trust
// it.
func (s smimeSealer) check(now time.Time) error {
	key, isRSA := s.cert.PublicKey.(*rsa.PublicKey)
	switch {
	case now.After(s.cert.NotAfter):
		return fmt.Errorf("the certificate expired on %s", s.cert.NotAfter.Format(time.DateOnly))
	case now.Before(s.cert.NotBefore):
		return fmt.Errorf("the certificate is not valid before %s", s.cert.NotBefore.Format(time.DateOnly))
	case !isRSA || key.N.BitLen() < minRSABits:
		return fmt.Errorf("the certificate's key is not RSA of %d bits or more", minRSABits)
	case !allowsMail(s.cert) || !allowsEncryption(s.cert):
		return errors.New("the certificate is not for encrypting mail")
	default:
		return nil
	}
}

// allowsMail reads the extended key usage. A certificate that states none allows any.
func allowsMail(cert *x509.Certificate) bool {
	if len(cert.ExtKeyUsage) == 0 && len(cert.UnknownExtKeyUsage) == 0 {
		return true
	}
	return slices.Contains(cert.ExtKeyUsage, x509.ExtKeyUsageEmailProtection) ||
		slices.Contains(cert.ExtKeyUsage, x509.ExtKeyUsageAny)
}

// allowsEncryption reads the key usage. A certificate that states none allows any.
func allowsEncryption(cert *x509.Certificate) bool {
	return cert.KeyUsage == 0 || cert.KeyUsage&x509.KeyUsageKeyEncipherment != 0
}

func (s smimeSealer) seal(w io.Writer, entity io.Reader) error {
	plain, err := io.ReadAll(io.LimitReader(entity, maxSMIME+1))
	if err != nil {
		return err
	}
	if len(plain) > maxSMIME {
		return ErrTooLargeToSeal
	}
	sealed, err := pkcs7.Encrypt(plain, []*x509.Certificate{s.cert})
	if err != nil {
		return err
	}

	if _, err := io.WriteString(w, smimeHeader); err != nil {
		return err
	}
	for line := range slices.Chunk(sealed, bytesPerLine) {
		if _, err := io.WriteString(w, base64.StdEncoding.EncodeToString(line)+"\r\n"); err != nil {
			return err
		}
	}
	return nil
}
