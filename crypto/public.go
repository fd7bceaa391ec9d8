package crypto

import (
	"bytes"
	"errors"
	"io"
	"time"
)

// A PublicKey is a recipient's OpenPGP key or S/MIME certificate, to which mail is sealed.
type PublicKey struct {
	Kind        string   // "OpenPGP" or "S/MIME"
	Fingerprint string   // in hex
	Addresses   []string // that it claims to be for
	// Data is the key as [ParsePublicKeys] reads it. It never has a secret half.
	Data []byte

	sealer sealer
}

type sealer interface {
	check(now time.Time) error
	seal(w io.Writer, entity io.Reader) error
}

// ErrTooLargeToSeal is returned for S/MIME, which is sealed in memory, past 64 MiB.
var ErrTooLargeToSeal = errors.New("the message is too large for S/MIME: the limit is 64 MiB, without its media")

// ParsePublicKeys reads OpenPGP keys, armoured or not, and X.509 certificates in PEM, DER or PKCS #7.
func ParsePublicKeys(data []byte) (keys []PublicKey, err error) {
	switch {
	case bytes.Contains(data, []byte(armourOpening)):
		keys, err = parseArmoured(data)
	case bytes.Contains(data, []byte("-----BEGIN ")):
		keys, err = parsePEM(data)
	case len(data) > 0 && data[0]&0x80 != 0: // as every OpenPGP packet starts
		keys, err = parseOpenPGP(bytes.NewReader(data))
	default:
		certificates, _ := parseDER(data)
		keys = keysOf(certificates)
	}
	if err == nil && len(keys) == 0 {
		err = errors.New("it holds neither an OpenPGP key nor a certificate: export one with gpg --export, or as PEM")
	}
	return keys, err
}

// Check returns why mail cannot be sealed to a key at a time, if it cannot.
func (k PublicKey) Check(now time.Time) error { return k.sealer.check(now) }

// Seal encrypts a MIME entity, and writes the entity that takes its place: Content fields, an
// empty line, and the body.
func (k PublicKey) Seal(w io.Writer, entity io.Reader) error { return k.sealer.seal(w, entity) }
