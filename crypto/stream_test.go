package crypto

import (
	"bytes"
	"io"
	"math/rand/v2"
	"testing"
	"testing/iotest"
)

// encryptNoise returns size bytes that are always the same, and their encryption.
func encryptNoise(t *testing.T, key *Key, size int) (plain, encrypted []byte) {
	t.Helper()
	plain = make([]byte, size)
	rand.NewChaCha8([32]byte{1}).Read(plain)

	var out bytes.Buffer
	w, err := key.Encrypt(&out)
	check(t, err)
	_, err = w.Write(plain)
	check(t, err)
	check(t, w.Close())
	return plain, out.Bytes()
}

func decryptAll(key *Key, encrypted []byte) ([]byte, error) {
	r, err := key.Decrypt(bytes.NewReader(encrypted), int64(len(encrypted)))
	if err != nil {
		return nil, err
	}
	return io.ReadAll(r)
}

func TestStreamsReadBackFromAnyOffset(t *testing.T) {
	key := newKey(t)
	for _, size := range []int{1, chunkSize - 1, chunkSize, chunkSize + 1, 3*chunkSize + 7} {
		plain, encrypted := encryptNoise(t, key, size)
		r, err := key.Decrypt(bytes.NewReader(encrypted), int64(len(encrypted)))
		check(t, err)
		if err := iotest.TestReader(r, plain); err != nil {
			t.Errorf("size %d: %.200v", size, err)
		}
	}
}

func TestDamageIsAnError(t *testing.T) {
	const tagSize = 16
	key := newKey(t)
	_, encrypted := encryptNoise(t, key, 3*chunkSize)
	flipped := bytes.Clone(encrypted)
	flipped[len(flipped)/2] ^= 1

	tests := map[string][]byte{
		"flipped bit":       flipped,
		"last chunk is cut": encrypted[:len(encrypted)-chunkSize-tagSize],
	}
	for name, damaged := range tests {
		if _, err := decryptAll(key, damaged); err == nil {
			t.Errorf("%s: read without error", name)
		}
	}
}
