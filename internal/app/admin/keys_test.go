package admin

import (
	"bytes"
	"testing"

	"github.com/ProtonMail/go-crypto/openpgp"
	"github.com/ProtonMail/go-crypto/openpgp/packet"

	"cmmail/internal/testenv"
	"cmmail/internal/testenv/testconfig"
)

func newKey(t *testing.T, addr string) *openpgp.Entity {
	t.Helper()
	key, err := openpgp.NewEntity("Someone", "", addr, &packet.Config{Algorithm: packet.PubKeyAlgoEdDSA})
	testenv.Check(t, err)
	return key
}

func keyFile(t *testing.T, keys ...*openpgp.Entity) KeyFile {
	t.Helper()
	var data bytes.Buffer
	for _, key := range keys {
		testenv.Check(t, key.Serialize(&data))
	}
	return KeyFile{Data: data.Bytes()}
}

func TestImportTakesAllKeysOrNone(t *testing.T) {
	cfg := testconfig.Load(t)
	startServer(t, cfg)
	bob := newKey(t, "bob@a.test")

	_, err := collect(cfg, ImportKeys, keyFile(t, bob, newKey(t, "eve@a.test"), newKey(t, "eve@a.test")), "")
	wantError(t, err, "several keys for eve@a.test")
	_, err = collect(cfg, ImportKeys, keyFile(t, bob, newKey(t, "")), "")
	wantError(t, err, "names no mail address")
	if keys, err := collect(cfg, ListKeys, struct{}{}, ""); err != nil || len(keys) > 0 {
		t.Errorf("got %v, %v", keys, err)
	}

	file := keyFile(t, bob)
	file.Address = "robert@a.test"
	if got := only(t, cfg, ImportKeys, file); got.Address != "robert@a.test" || got.Unusable != "" {
		t.Errorf("got %+v", got)
	}
	only(t, cfg, RemoveKey, "robert@a.test")
	_, err = collect(cfg, RemoveKey, "robert@a.test", "")
	wantError(t, err, "there is no key for")
}

func TestARevokedKeyIsImportedOnlyOverItself(t *testing.T) {
	cfg := testconfig.Load(t)
	startServer(t, cfg)
	key := newKey(t, "bob@a.test")
	valid := keyFile(t, key)
	testenv.Check(t, key.RevokeKey(packet.KeyCompromised, "", nil))
	revoked := keyFile(t, key)

	_, err := collect(cfg, ImportKeys, revoked, "")
	wantError(t, err, "is of no use")

	only(t, cfg, ImportKeys, valid)
	only(t, cfg, ImportKeys, revoked)
	if got := only(t, cfg, ListKeys, struct{}{}); got.Unusable == "" {
		t.Errorf("the key is still usable: %+v", got)
	}
}
