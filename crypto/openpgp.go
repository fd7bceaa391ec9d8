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

const armourOpening = "-----BEGIN PGP "

// pgpConfig leaves AEAD off, because GnuPG and RFC 9580 disagree on its format.
var pgpConfig = &packet.Config{DefaultCipher: packet.CipherAES256}

// parseArmoured reads every block. The library stops after the first.
func parseArmoured(data []byte) (keys []PublicKey, err error) {
	for _, block := range bytes.Split(data, []byte(armourOpening))[1:] {
		decoded, err := armor.Decode(bytes.NewReader(slices.Concat([]byte(armourOpening), block)))
		if err != nil {
			return nil, fmt.Errorf("its OpenPGP armour is damaged: %w", err)
		}
		more, err := parseOpenPGP(decoded.Body)
		if err != nil {
			return nil, err
		}
		keys = append(keys, more...)
	}
	return keys, nil
}

func parseOpenPGP(r io.Reader) (keys []PublicKey, err error) {
	entities, err := openpgp.ReadKeyRing(r)
	if err != nil {
		return nil, fmt.Errorf("it is not a readable OpenPGP key: %w", err)
	}
	for _, e := range entities {
		var public bytes.Buffer
		if err := e.Serialize(&public); err != nil {
			return nil, err
		}
		key := PublicKey{Kind: "OpenPGP", Fingerprint: fmt.Sprintf("%X", e.PrimaryKey.Fingerprint), Data: public.Bytes(), sealer: pgpKey{e}}
		for _, identity := range e.Identities {
			// The zero time checks the signature and revocations, and leaves expiry to check.
			if _, err := identity.Verify(time.Time{}, pgpConfig); err == nil {
				key.Addresses = append(key.Addresses, cmp.Or(identity.UserId.Email, identity.UserId.Name))
			}
		}
		slices.Sort(key.Addresses)
		keys = append(keys, key)
	}
	return keys, nil
}

type pgpKey struct{ *openpgp.Entity }

func (k pgpKey) check(now time.Time) error {
	if _, err := k.EncryptionKeyWithError(now, pgpConfig); err != nil {
		return fmt.Errorf("the OpenPGP key has expired, is revoked or cannot encrypt (%w)", err)
	}
	return nil
}

// seal writes RFC 3156 §4.
func (k pgpKey) seal(w io.Writer, entity io.Reader) error {
	boundary := "=_" + rand.Text()
	_, err := fmt.Fprintf(w, "Content-Type: multipart/encrypted; protocol=\"application/pgp-encrypted\";\r\n boundary=\"%[1]s\"\r\n\r\n"+
		"--%[1]s\r\nContent-Type: application/pgp-encrypted\r\n\r\nVersion: 1\r\n\r\n"+
		"--%[1]s\r\nContent-Type: application/octet-stream; name=\"encrypted.asc\"\r\nContent-Disposition: inline; filename=\"encrypted.asc\"\r\n\r\n", boundary)
	if err != nil {
		return err
	}
	armoured, err := armor.Encode(crlfWriter{w}, "PGP MESSAGE", nil)
	if err != nil {
		return err
	}
	plain, err := openpgp.Encrypt(armoured, []*openpgp.Entity{k.Entity}, nil, nil, nil, pgpConfig)
	if err != nil {
		return err
	}
	_, err = io.Copy(plain, entity)
	if err = errors.Join(err, plain.Close(), armoured.Close()); err == nil {
		_, err = fmt.Fprintf(w, "\r\n\r\n--%s--\r\n", boundary)
	}
	return err
}

type crlfWriter struct{ io.Writer }

func (w crlfWriter) Write(p []byte) (int, error) {
	_, err := w.Writer.Write(bytes.ReplaceAll(p, []byte("\n"), []byte("\r\n")))
	return len(p), err
}
