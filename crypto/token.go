package crypto

import (
	"crypto/cipher"
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"log/slog"
	"strings"

	"golang.org/x/crypto/chacha20poly1305"
)

// These labels keep the two values that are derived from a token independent. Stored links depend on them.
const (
	purposeID  = "cmmail link name"
	purposeKey = "cmmail link key"
)

// A Token is the secret part of a link. Only its [Token.ID] is ever stored.
type Token string

// NewToken returns at least 128 random bits as lower-case letters and digits, which link rewriters leave alone.
func NewToken() Token {
	return Token(strings.ToLower(rand.Text()))
}

// LogValue keeps tokens out of logs.
func (Token) LogValue() slog.Value {
	return slog.StringValue("[token]")
}

// ID returns the hash, in hex, under which the token's link is stored.
func (t Token) ID() string {
	return hex.EncodeToString(t.derive(purposeID))
}

// Seal encrypts a small secret so that only the token's holder can read it. The result starts with its nonce.
func (t Token) Seal(secret []byte) []byte {
	nonce := make([]byte, chacha20poly1305.NonceSize)
	rand.Read(nonce)
	return t.cipher().Seal(nonce, nonce, secret, nil)
}

// Open reverses [Token.Seal].
func (t Token) Open(sealed []byte) ([]byte, error) {
	nonce := make([]byte, chacha20poly1305.NonceSize)
	n := copy(nonce, sealed)
	secret, err := t.cipher().Open(nil, nonce, sealed[n:], nil)
	if err != nil {
		return nil, fmt.Errorf("opening a link's secret: %w", err)
	}
	return secret, nil
}

// Wrap encrypts a key so that only the token's holder can read it.
func (t Token) Wrap(key *Key) []byte {
	return t.Seal(key.Marshal())
}

// Unwrap reverses [Token.Wrap].
func (t Token) Unwrap(wrapped []byte) (*Key, error) {
	text, err := t.Open(wrapped)
	if err != nil {
		return nil, err
	}
	return ParseKey(text)
}

// derive returns 32 bytes for a purpose. It needs no key stretching, because a token is already uniformly random.
func (t Token) derive(purpose string) []byte {
	// HMAC pads its key with zeros, so without this a token followed by NULs would be the same token.
	if strings.HasSuffix(string(t), "\x00") {
		t += "."
	}
	mac := hmac.New(sha256.New, []byte(t))
	mac.Write([]byte(purpose))
	return mac.Sum(nil)
}

func (t Token) cipher() cipher.AEAD {
	aead, err := chacha20poly1305.New(t.derive(purposeKey))
	if err != nil {
		panic(err) // Only a key of the wrong size fails.
	}
	return aead
}
