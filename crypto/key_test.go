package crypto

import (
	"errors"
	"strings"
	"testing"
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func newKey(t *testing.T) *Key {
	t.Helper()
	key, err := NewKey()
	check(t, err)
	return key
}

// opens reports whether reader can open what writer seals.
func opens(t *testing.T, reader, writer *Key) bool {
	t.Helper()
	sealed, err := writer.Seal([]byte("secret"))
	check(t, err)
	secret, _ := reader.Open(sealed)
	return string(secret) == "secret"
}

func TestOnlyTheWrappingKeyUnwraps(t *testing.T) {
	media := newKey(t)
	server := newKey(t)
	wrapped, err := server.Wrap(media)
	check(t, err)

	if got, err := server.Unwrap(wrapped); err != nil || got.String() != media.String() {
		t.Errorf("got %v, %v, want %v", got, err, media)
	}
	if _, err := newKey(t).Unwrap(wrapped); err == nil {
		t.Error("another key unwrapped it")
	}
}

func TestSuccessorOpensOldSecretsAndSealsWithTheNewKey(t *testing.T) {
	old := newKey(t)
	successor, err := old.Successor()
	check(t, err)
	// During a rotation the key file holds both.
	both, err := ParseKey(successor.Marshal())
	check(t, err)

	if !both.IsRotating() || old.IsRotating() || both.Newest().IsRotating() {
		t.Error("IsRotating does not follow the number of keys")
	}
	if !opens(t, both, old) || !opens(t, both.Only(old.String()), old) {
		t.Error("the old key was lost")
	}
	if opens(t, old, both) || !opens(t, successor.Newest(), both) {
		t.Error("the new key does not seal")
	}
	if both.Only(newKey(t).String()) != nil {
		t.Error("Only found a key that is not there")
	}
}

func TestAdopt(t *testing.T) {
	key := newKey(t)
	old := key.Newest()
	next := newKey(t)
	key.Adopt(next)
	if !opens(t, key, old) || !opens(t, next, key) {
		t.Error("the key does not open old secrets and seal new ones as next does")
	}
}

func TestParseKeyDoesNotQuoteTheSecret(t *testing.T) {
	secret := strings.TrimSpace(string(newKey(t).Marshal()))
	_, err := ParseKey([]byte(secret + "X"))
	if !errors.Is(err, errNotAKey) || strings.Contains(err.Error(), secret) {
		t.Errorf("got %v", err)
	}
}
