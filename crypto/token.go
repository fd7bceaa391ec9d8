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

// A Token is the secret part of a link. Only its [Token.ID] is ever stored.
type Token string

// NewToken returns at least 128 random bits as lower-case letters and digits,
// which link rewriters leave alone.
func NewToken() Token {
	return Token(strings.ToLower(rand.Text()))
}

// LogValue keeps tokens out of logs.
func (Token) LogValue() slog.Value {
	return slog.StringValue("[token]")
}

// ID returns the hash, in hex, under which the token's link is filed.
func (t Token) ID() string {
	return hex.EncodeToString(t.derive("cmmail link name"))
}

// Seal encrypts a small secret so that only the token's holder can read it.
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

// Wrap seals a key.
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

// derive needs no stretching: a token is already uniformly random.
func (t Token) derive(purpose string) []byte {
	if strings.HasSuffix(string(t), "\x00") {
		t += "." // HMAC pads its key with zeros, which would give one token many spellings
	}
	mac := hmac.New(sha256.New, []byte(t))
	mac.Write([]byte(purpose))
	return mac.Sum(nil)
}

func (t Token) cipher() cipher.AEAD {
	aead, err := chacha20poly1305.New(t.derive("cmmail link key"))
	if err != nil {
		panic(err) // only a key of the wrong size fails
	}
	return aead
}
