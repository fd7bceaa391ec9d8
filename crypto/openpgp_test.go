package crypto

import (
	"bytes"
	"io"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/ProtonMail/go-crypto/openpgp/armor"
	"github.com/ProtonMail/go-crypto/openpgp/packet"
	openpgp "github.com/ProtonMail/go-crypto/openpgp/v2"
)

const plainEntity = "Content-Type: text/plain\r\n\r\nHello\r\n"

// newPGPKey returns a key that expires in an hour, and its armoured form with the secret half.
func newPGPKey(t *testing.T, addr string) (*openpgp.Entity, []byte) {
	t.Helper()
	config := &packet.Config{Algorithm: packet.PubKeyAlgoEdDSA, KeyLifetimeSecs: 3600}
	entity, err := openpgp.NewEntity("Name", "", addr, config)
	check(t, err)

	var armored bytes.Buffer
	w, err := armor.Encode(&armored, openpgp.PrivateKeyType, nil)
	check(t, err)
	check(t, entity.SerializePrivateWithoutSigning(w, config))
	check(t, w.Close())
	return entity, append(armored.Bytes(), '\n')
}

func parseOne(t *testing.T, data []byte) PublicKey {
	t.Helper()
	keys, err := ParsePublicKeys(data)
	if err != nil || len(keys) != 1 {
		t.Fatalf("got %d keys, %v", len(keys), err)
	}
	return keys[0]
}

func TestEveryArmoredBlockIsRead(t *testing.T) {
	_, bob := newPGPKey(t, "bob@far.test")
	_, carol := newPGPKey(t, "carol@far.test")
	keys, err := ParsePublicKeys(slices.Concat([]byte("Our keys:\n"), bob, carol))
	check(t, err)

	var addresses []string
	for _, key := range keys {
		addresses = append(addresses, key.Addresses...)
	}
	if want := []string{"bob@far.test", "carol@far.test"}; !slices.Equal(addresses, want) {
		t.Errorf("got %q, want %q", addresses, want)
	}
}

func TestOpenPGPDataHasNoSecretHalf(t *testing.T) {
	_, armored := newPGPKey(t, "bob@far.test")
	key := parseOne(t, armored)
	stored := parseOne(t, key.Data)
	if stored.Fingerprint != key.Fingerprint || stored.sealer.(pgpSealer).entity.PrivateKey != nil {
		t.Error("Data is not the public half of the key")
	}
}

func TestOpenPGPKeyExpires(t *testing.T) {
	entity, armored := newPGPKey(t, "bob@far.test")
	key := parseOne(t, armored)
	created := entity.PrimaryKey.CreationTime
	check(t, key.Check(created.Add(time.Minute)))
	if key.Check(created.Add(2*time.Hour)) == nil {
		t.Error("an expired key is usable")
	}
}

func TestSealWithOpenPGP(t *testing.T) {
	entity, armored := newPGPKey(t, "bob@far.test")
	var sealed strings.Builder
	check(t, parseOne(t, armored).Seal(&sealed, strings.NewReader(plainEntity)))
	if strings.Count(sealed.String(), "\n") != strings.Count(sealed.String(), "\r\n") {
		t.Error("a line does not end in CRLF")
	}

	block, err := armor.Decode(strings.NewReader(sealed.String()))
	check(t, err)
	message, err := openpgp.ReadMessage(block.Body, openpgp.EntityList{entity}, nil, nil)
	check(t, err)
	if got, err := io.ReadAll(message.UnverifiedBody); string(got) != plainEntity || err != nil {
		t.Errorf("got %q, %v", got, err)
	}
}

func TestWhatIsNotAPublicKey(t *testing.T) {
	for _, data := range []string{"", "text", "\x99junk", armorStart, "-----BEGIN CERTIFICATE-----"} {
		if keys, err := ParsePublicKeys([]byte(data)); err == nil {
			t.Errorf("%q gave %d keys", data, len(keys))
		}
	}
}
