package crypto

import (
	"bytes"
	"cmp"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"slices"
	"time"

	"github.com/ProtonMail/go-crypto/openpgp/armor"
	"github.com/ProtonMail/go-crypto/openpgp/packet"
	openpgp "github.com/ProtonMail/go-crypto/openpgp/v2"
)

const armorStart = "-----BEGIN PGP "

// pgpMIMEStart is what precedes the encrypted message in RFC 3156 §4. Its argument is the boundary.
const pgpMIMEStart = "Content-Type: multipart/encrypted; protocol=\"application/pgp-encrypted\";\r\n" +
	" boundary=\"%[1]s\"\r\n" +
	"\r\n" +
	"--%[1]s\r\n" +
	"Content-Type: application/pgp-encrypted\r\n" +
	"\r\n" +
	"Version: 1\r\n" +
	"\r\n" +
	"--%[1]s\r\n" +
	"Content-Type: application/octet-stream; name=\"encrypted.asc\"\r\n" +
	"Content-Disposition: inline; filename=\"encrypted.asc\"\r\n" +
	"\r\n"

// pgpConfig leaves AEAD off, because GnuPG and RFC 9580 disagree on its format.
var pgpConfig = &packet.Config{DefaultCipher: packet.CipherAES256}

// startsWithOpenPGPPacket tests the high bit, which is set in the first byte of every packet.
func startsWithOpenPGPPacket(data []byte) bool {
	return len(data) > 0 && data[0]&0x80 != 0
}

// parseArmored reads every block in data. The library would stop after the first.
func parseArmored(data []byte) ([]PublicKey, error) {
	var keys []PublicKey
	for _, rest := range bytes.Split(data, []byte(armorStart))[1:] {
		block, err := armor.Decode(bytes.NewReader(slices.Concat([]byte(armorStart), rest)))
		if err != nil {
			return nil, fmt.Errorf("its OpenPGP armour is damaged: %w", err)
		}
		more, err := parseOpenPGP(block.Body)
		if err != nil {
			return nil, err
		}
		keys = append(keys, more...)
	}
	return keys, nil
}

func parseOpenPGP(r io.Reader) ([]PublicKey, error) {
	entities, err := openpgp.ReadKeyRing(r)
	if err != nil {
		return nil, fmt.Errorf("it is not a readable OpenPGP key: %w", err)
	}
	var keys []PublicKey
	for _, entity := range entities {
		// Serialize leaves out any secret key.
		var public bytes.Buffer
		if err := entity.Serialize(&public); err != nil {
			return nil, fmt.Errorf("its OpenPGP key cannot be stored: %w", err)
		}
		keys = append(keys, PublicKey{
			Kind:        "OpenPGP",
			Fingerprint: fmt.Sprintf("%X", entity.PrimaryKey.Fingerprint),
			Addresses:   openPGPAddresses(entity),
			Data:        public.Bytes(),
			sealer:      pgpSealer{entity: entity},
		})
	}
	return keys, nil
}

// openPGPAddresses returns the addresses of a key's valid user IDs, sorted.
func openPGPAddresses(entity *openpgp.Entity) []string {
	var addresses []string
	for _, identity := range entity.Identities {
		// With the zero time, Verify checks the signature and revocations. Expiry is left to PublicKey.Check.
		if _, err := identity.Verify(time.Time{}, pgpConfig); err != nil {
			continue
		}
		addresses = append(addresses, cmp.Or(identity.UserId.Email, identity.UserId.Name))
	}
	slices.Sort(addresses)
	return addresses
}

type pgpSealer struct {
	entity *openpgp.Entity
}

func (s pgpSealer) check(now time.Time) error {
	if _, err := s.entity.EncryptionKeyWithError(now, pgpConfig); err != nil {
		return fmt.Errorf("the OpenPGP key has expired, is revoked or cannot encrypt (%w)", err)
	}
	return nil
}

func (s pgpSealer) seal(w io.Writer, entity io.Reader) error {
	boundary := "=_" + rand.Text()
	if _, err := fmt.Fprintf(w, pgpMIMEStart, boundary); err != nil {
		return err
	}
	if err := s.encrypt(crlfWriter{w: w}, entity); err != nil {
		return err
	}
	_, err := fmt.Fprintf(w, "\r\n\r\n--%s--\r\n", boundary)
	return err
}

// encrypt writes an armoured OpenPGP message.
func (s pgpSealer) encrypt(w io.Writer, content io.Reader) error {
	armored, err := armor.Encode(w, "PGP MESSAGE", nil)
	if err != nil {
		return err
	}
	plain, err := openpgp.Encrypt(armored, []*openpgp.Entity{s.entity}, nil, nil, nil, pgpConfig)
	if err != nil {
		return err
	}
	_, copyErr := io.Copy(plain, content)
	return errors.Join(copyErr, plain.Close(), armored.Close())
}

// A crlfWriter turns each LF into the CRLF that mail needs.
type crlfWriter struct {
	w io.Writer
}

func (c crlfWriter) Write(p []byte) (int, error) {
	_, err := c.w.Write(bytes.ReplaceAll(p, []byte("\n"), []byte("\r\n")))
	return len(p), err
}
