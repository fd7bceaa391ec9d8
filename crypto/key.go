// Package crypto holds the keys, tokens and encrypted streams of cmmail.
//
// Everything at rest is an age file (https://age-encryption.org/v1) under a
// [Key], so the stock age tool can recover it. Each media has a key of its own.
// That key is kept wrapped twice over: under the server key ([Key.Wrap]), and
// under the [Token] of every link to it ([Token.Wrap]).
package crypto

import (
	"bytes"
	"errors"
	"fmt"
	"io"

	"filippo.io/age"
)

// A Key encrypts and decrypts streams. It is an age X25519 identity.
type Key struct {
	identity *age.X25519Identity
}

// NewKey returns a random key.
func NewKey() (*Key, error) {
	identity, err := age.GenerateX25519Identity()
	if err != nil {
		return nil, fmt.Errorf("making a key: %w", err)
	}
	return &Key{identity}, nil
}

// ParseKey reads a key in the form that [Key.Marshal] and age-keygen write.
func ParseKey(text []byte) (*Key, error) {
	identities, err := age.ParseIdentities(bytes.NewReader(text))
	if err == nil && len(identities) == 1 {
		if identity, ok := identities[0].(*age.X25519Identity); ok {
			return &Key{identity}, nil
		}
	}
	// age's own error could quote the secret.
	return nil, errors.New("not a key: want one line that starts with AGE-SECRET-KEY-1")
}

// Marshal returns the secret key as the text of an age identity file.
func (k *Key) Marshal() []byte {
	return []byte(k.identity.String() + "\n")
}

// String returns the public half, which names the key and is safe to show.
func (k *Key) String() string {
	return k.identity.Recipient().String()
}

// Seal encrypts a small secret under k.
func (k *Key) Seal(secret []byte) ([]byte, error) {
	var sealed bytes.Buffer
	w, err := k.Encrypt(&sealed)
	if err != nil {
		return nil, err
	}
	if _, err := w.Write(secret); err != nil {
		return nil, err
	}
	if err := w.Close(); err != nil {
		return nil, err
	}
	return sealed.Bytes(), nil
}

// Open reverses [Key.Seal].
func (k *Key) Open(sealed []byte) (secret []byte, err error) {
	r, err := age.Decrypt(bytes.NewReader(sealed), k.identity)
	if err == nil {
		secret, err = io.ReadAll(r)
	}
	if err != nil {
		return nil, fmt.Errorf("opening a secret: %w", err)
	}
	return secret, nil
}

// Wrap encrypts inner under k.
func (k *Key) Wrap(inner *Key) ([]byte, error) {
	return k.Seal(inner.Marshal())
}

// Unwrap reverses [Key.Wrap].
func (k *Key) Unwrap(wrapped []byte) (*Key, error) {
	text, err := k.Open(wrapped)
	if err != nil {
		return nil, err
	}
	return ParseKey(text)
}
