package crypto

import (
	"bytes"
	"io"
	"math/rand/v2"
	"regexp"
	"testing"
	"testing/iotest"
)

func newKey(t *testing.T) *Key {
	t.Helper()
	k, err := NewKey()
	if err != nil {
		t.Fatal(err)
	}
	return k
}

func encrypted(t *testing.T, k *Key, size int) (plain, sealed []byte) {
	t.Helper()
	plain = make([]byte, size)
	rand.NewChaCha8([32]byte{1}).Read(plain)
	var buf bytes.Buffer
	w, err := k.Encrypt(&buf)
	if err != nil {
		t.Fatal(err)
	}
	w.Write(plain)
	w.Close()
	return plain, buf.Bytes()
}

func TestStreamsReadBackFromAnyOffset(t *testing.T) {
	k := newKey(t)
	for _, size := range []int{1, chunkSize - 1, chunkSize, chunkSize + 1, 3*chunkSize + 7} {
		plain, sealed := encrypted(t, k, size)
		r, err := k.Decrypt(bytes.NewReader(sealed), int64(len(sealed)))
		if err != nil {
			t.Fatal(err)
		}
		if err := iotest.TestReader(r, plain); err != nil {
			t.Errorf("size %d: %.200v", size, err)
		}
	}
}

func TestDamageIsAnError(t *testing.T) {
	k := newKey(t)
	_, sealed := encrypted(t, k, 3*chunkSize)
	flipped := bytes.Clone(sealed)
	flipped[len(flipped)/2] ^= 1
	for name, damaged := range map[string][]byte{
		"flipped bit":       flipped,
		"last chunk is cut": sealed[:len(sealed)-chunkSize-16],
	} {
		r, err := k.Decrypt(bytes.NewReader(damaged), int64(len(damaged)))
		if err == nil {
			_, err = io.ReadAll(r)
		}
		if err == nil {
			t.Errorf("%s: read without error", name)
		}
	}
}

func TestOnlyTheWrapperUnwraps(t *testing.T) {
	media, server, token := newKey(t), newKey(t), NewToken()
	byServer, err := server.Wrap(media)
	if err != nil {
		t.Fatal(err)
	}
	if got, err := server.Unwrap(byServer); err != nil || got.String() != media.String() {
		t.Errorf("server key: got %v, %v", got, err)
	}
	if _, err := newKey(t).Unwrap(byServer); err == nil {
		t.Error("another key unwrapped it")
	}
	byToken := token.Wrap(media)
	if got, err := token.Unwrap(byToken); err != nil || got.String() != media.String() {
		t.Errorf("token: got %v, %v", got, err)
	}
	for _, other := range []Token{NewToken(), Token(token.derive("cmmail link name"))} {
		if _, err := other.Unwrap(byToken); err == nil {
			t.Errorf("%q unwrapped it", other)
		}
	}
	if _, err := token.Unwrap(byToken[:3]); err == nil {
		t.Error("a stump unwrapped")
	}
}

func TestTokenShape(t *testing.T) {
	if token := NewToken(); !regexp.MustCompile(`^[a-z2-7]{26,}$`).MatchString(string(token)) {
		t.Errorf("token %q is not 128 bits of letters and digits", token)
	}
}

func TestTokenHasOneSpelling(t *testing.T) {
	if token := NewToken(); token.ID() == (token + "\x00").ID() {
		t.Error("a token with a NUL after it names the same link")
	}
}
