// Package crypto holds the keys, tokens and encrypted streams of cmmail.
//
// Everything at rest is an age file (https://age-encryption.org/v1) under a
// [Key], so the stock age tool can recover it. Each media has a key of its own.
// That key is kept wrapped twice over: under the server key ([Key.Wrap]), and
// under the [Token] of every link to it ([Token.Wrap]). Sealed media has only the
// latter, and its links are mailed under each recipient's [PublicKey].
package crypto

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"sync/atomic"

	"filippo.io/age"
)

// A Key encrypts and decrypts streams. It is an age X25519 identity. While one takes the
// place of another it is both: the newest encrypts, and any decrypts. It is safe for
// concurrent use.
type Key struct {
	identities atomic.Pointer[[]*age.X25519Identity] // the newest first
}

func keyOf(identities ...*age.X25519Identity) *Key {
	k := &Key{}
	k.identities.Store(&identities)
	return k
}

func (k *Key) all() []*age.X25519Identity { return *k.identities.Load() }

func (k *Key) decrypters() (all []age.Identity) {
	for _, identity := range k.all() {
		all = append(all, identity)
	}
	return all
}

// NewKey returns a random key.
func NewKey() (*Key, error) { return keyOf().Successor() }

// Successor returns a random key that still decrypts all that k does.
func (k *Key) Successor() (*Key, error) {
	identity, err := age.GenerateX25519Identity()
	if err != nil {
		return nil, fmt.Errorf("making a key: %w", err)
	}
	return keyOf(append([]*age.X25519Identity{identity}, k.all()...)...), nil
}

// IsRotating reports whether k decrypts for an older key too.
func (k *Key) IsRotating() bool { return len(k.all()) > 1 }

// Newest returns k without the older keys.
func (k *Key) Newest() *Key { return keyOf(k.all()[0]) }

// Adopt has k encrypt as next does from now on. It still decrypts all that it did.
func (k *Key) Adopt(next *Key) {
	k.identities.Store(new(append([]*age.X25519Identity{next.all()[0]}, k.all()...)))
}

// Only returns the one of k's keys that has that public half, or nil.
func (k *Key) Only(public string) *Key {
	for _, identity := range k.all() {
		if identity.Recipient().String() == public {
			return keyOf(identity)
		}
	}
	return nil
}

// ParseKey reads a key in the form that [Key.Marshal] and age-keygen write.
func ParseKey(text []byte) (*Key, error) {
	parsed, err := age.ParseIdentities(bytes.NewReader(text))
	var identities []*age.X25519Identity
	for _, each := range parsed {
		if identity, ok := each.(*age.X25519Identity); ok {
			identities = append(identities, identity)
		}
	}
	if err != nil || len(identities) < len(parsed) {
		// age's own error could quote the secret.
		return nil, errors.New("not a key: want a line that starts with AGE-SECRET-KEY-1")
	}
	return keyOf(identities...), nil
}

// Marshal returns the secret key as the text of an age identity file.
func (k *Key) Marshal() (text []byte) {
	for _, identity := range k.all() {
		text = append(text, identity.String()+"\n"...)
	}
	return text
}

// String returns the public half, which names the key and is safe to show.
func (k *Key) String() string {
	return k.all()[0].Recipient().String()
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
	r, err := age.Decrypt(bytes.NewReader(sealed), k.decrypters()...)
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
