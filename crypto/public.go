package crypto

import (
	"bytes"
	"errors"
	"io"
	"time"
)

// A PublicKey is a recipient's OpenPGP key or S/MIME certificate, to which mail is sealed.
type PublicKey struct {
	// Kind is "OpenPGP" or "S/MIME".
	Kind string
	// Fingerprint is in hex.
	Fingerprint string
	// Addresses are those that the key claims to be for.
	Addresses []string
	// Data is the key as [ParsePublicKeys] reads it. It never has a secret half.
	Data []byte

	sealer sealer
}

// A sealer implements [PublicKey] for one kind of key.
type sealer interface {
	check(now time.Time) error
	seal(w io.Writer, entity io.Reader) error
}

// ErrTooLargeToSeal is returned for an entity of more than 64 MiB with S/MIME, which is sealed in memory.
var ErrTooLargeToSeal = errors.New("the message is too large for S/MIME: the limit is 64 MiB, without its media")

var errNoPublicKey = errors.New(
	"it holds neither an OpenPGP key nor a certificate: export one with gpg --export, or as PEM")

// ParsePublicKeys reads OpenPGP keys, armoured or not, and X.509 certificates in PEM, DER or PKCS #7.
func ParsePublicKeys(data []byte) ([]PublicKey, error) {
	keys, err := parseAnyFormat(data)
	if err != nil {
		return nil, err
	}
	if len(keys) == 0 {
		return nil, errNoPublicKey
	}
	return keys, nil
}

func parseAnyFormat(data []byte) ([]PublicKey, error) {
	switch {
	case bytes.Contains(data, []byte(armorStart)):
		return parseArmored(data)
	case bytes.Contains(data, []byte("-----BEGIN ")):
		return parsePEM(data)
	case startsWithOpenPGPPacket(data):
		return parseOpenPGP(bytes.NewReader(data))
	default:
		// The data may be anything, so an error about ASN.1 would only mislead.
		certificates, _ := parseDER(data)
		return certificateKeys(certificates), nil
	}
}

// Check returns an error if mail cannot be sealed to the key at that time.
func (k PublicKey) Check(now time.Time) error {
	return k.sealer.check(now)
}

// Seal encrypts a MIME entity, and writes the entity that takes its place: Content fields, an empty line, and the
// body.
func (k PublicKey) Seal(w io.Writer, entity io.Reader) error {
	return k.sealer.seal(w, entity)
}
