// Package crypto holds the keys, tokens and encrypted streams of cmmail.
//
// Everything at rest is an age file (https://age-encryption.org/v1) under a [Key], so the stock age tool can recover
// it. Use [Key.Encrypt] and [Key.Decrypt] for streams, and [Key.Seal] and [Key.Open] for small secrets.
//
// Each media has a key of its own. That key is stored encrypted in two ways: under the server key ([Key.Wrap]), and
// under the [Token] of every link to the media ([Token.Wrap]). Sealed media has only the second, and its links are
// mailed under each recipient's [PublicKey].
package crypto

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"slices"
	"sync/atomic"

	"filippo.io/age"
)

// A Key encrypts and decrypts streams. It is an age X25519 identity. During a rotation it holds several identities:
// the newest encrypts, and any of them decrypts. It is safe for concurrent use.
type Key struct {
	list atomic.Pointer[[]*age.X25519Identity] // the newest first
}

func keyOf(identities ...*age.X25519Identity) *Key {
	k := &Key{}
	k.list.Store(&identities)
	return k
}

// identities returns a slice that must not be changed.
func (k *Key) identities() []*age.X25519Identity {
	return *k.list.Load()
}

func (k *Key) newestIdentity() *age.X25519Identity {
	return k.identities()[0]
}

// identitiesWith returns a new slice of newest and k's identities.
func (k *Key) identitiesWith(newest *age.X25519Identity) []*age.X25519Identity {
	return slices.Concat([]*age.X25519Identity{newest}, k.identities())
}

// decrypters returns the identities as the interface that age takes.
func (k *Key) decrypters() []age.Identity {
	var all []age.Identity
	for _, identity := range k.identities() {
		all = append(all, identity)
	}
	return all
}

// NewKey returns a random key.
func NewKey() (*Key, error) {
	return keyOf().Successor()
}

// Successor returns a random key that still decrypts all that k does.
func (k *Key) Successor() (*Key, error) {
	identity, err := age.GenerateX25519Identity()
	if err != nil {
		return nil, fmt.Errorf("making a key: %w", err)
	}
	return keyOf(k.identitiesWith(identity)...), nil
}

// IsRotating reports whether k decrypts for an older key too.
func (k *Key) IsRotating() bool {
	return len(k.identities()) > 1
}

// Newest returns k without the older keys.
func (k *Key) Newest() *Key {
	return keyOf(k.newestIdentity())
}

// Adopt changes k so that it encrypts as next does. It still decrypts all that it did before.
func (k *Key) Adopt(next *Key) {
	identities := k.identitiesWith(next.newestIdentity())
	k.list.Store(&identities)
}

// Only returns the one of k's keys that has that public half, or nil.
func (k *Key) Only(public string) *Key {
	for _, identity := range k.identities() {
		if identity.Recipient().String() == public {
			return keyOf(identity)
		}
	}
	return nil
}

// errNotAKey takes the place of age's own error, which could quote the secret.
var errNotAKey = errors.New("not a key: want a line that starts with AGE-SECRET-KEY-1")

// ParseKey reads a key in the form that [Key.Marshal] and age-keygen write.
func ParseKey(text []byte) (*Key, error) {
	parsed, err := age.ParseIdentities(bytes.NewReader(text))
	if err != nil {
		return nil, errNotAKey
	}
	var identities []*age.X25519Identity
	for _, each := range parsed {
		identity, ok := each.(*age.X25519Identity)
		if !ok {
			return nil, errNotAKey
		}
		identities = append(identities, identity)
	}
	return keyOf(identities...), nil
}

// Marshal returns the secret key as the text of an age identity file.
func (k *Key) Marshal() []byte {
	var text []byte
	for _, identity := range k.identities() {
		text = append(text, identity.String()+"\n"...)
	}
	return text
}

// String returns the public half, which names the key and is safe to show.
func (k *Key) String() string {
	return k.newestIdentity().Recipient().String()
}

// Seal encrypts a small secret under k.
func (k *Key) Seal(secret []byte) ([]byte, error) {
	var sealed bytes.Buffer
	w, err := k.Encrypt(&sealed)
	if err != nil {
		return nil, fmt.Errorf("sealing a secret: %w", err)
	}
	if _, err := w.Write(secret); err != nil {
		return nil, fmt.Errorf("sealing a secret: %w", err)
	}
	if err := w.Close(); err != nil {
		return nil, fmt.Errorf("sealing a secret: %w", err)
	}
	return sealed.Bytes(), nil
}

// Open reverses [Key.Seal].
func (k *Key) Open(sealed []byte) ([]byte, error) {
	r, err := age.Decrypt(bytes.NewReader(sealed), k.decrypters()...)
	if err != nil {
		return nil, fmt.Errorf("opening a secret: %w", err)
	}
	secret, err := io.ReadAll(r)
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
