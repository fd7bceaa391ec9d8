package storage

import (
	"crypto/rand"
	"crypto/subtle"
	"errors"
	"fmt"
	"math/big"
	"slices"
	"time"

	"cmmail/crypto"
)

const (
	// CodeLifetime is how long a mailed code works.
	CodeLifetime = 15 * time.Minute
	// With these, a day of guessing succeeds once in 20,000 times.
	maxGuesses   = 5
	codesPerHour = 3
	codesPerDay  = 10
)

var (
	// ErrTooManyCodes means that a link has had all the codes that it may for now.
	ErrTooManyCodes = errors.New("too many codes have been asked for")
	// ErrWrongCode means that another guess is allowed.
	ErrWrongCode = errors.New("the code is wrong")
	// ErrNoCode means that there is no code to guess: it has expired, been used, or been guessed at too often.
	ErrNoCode = errors.New("there is no valid code")
)

// A challenge is the codes of one link for its recipient alone.
type challenge struct {
	Hash    []byte      `json:"hash,omitempty"` // of the last, with the token: the catalog alone cannot try them all
	Guesses int         `json:"guesses,omitempty"`
	Made    []time.Time `json:"made"` // within the last day
}

func codeHash(link *Link, code string) []byte {
	return (link.token + " code " + crypto.Token(code)).Hash()
}

// NewCode returns a short code for a link's recipient. It replaces any earlier one.
func (s *Store) NewCode(link *Link) (string, error) {
	number, err := rand.Int(rand.Reader, big.NewInt(1e6))
	if err != nil {
		return "", err
	}
	code := fmt.Sprintf("%06d", number)
	return code, s.update(func(t *txn) {
		record := linkTable.need(t, link.id)
		made := slices.DeleteFunc(record.Challenge.Made, func(at time.Time) bool { return t.now.Sub(at) >= 24*time.Hour })
		if n := len(made); n >= codesPerDay || (n >= codesPerHour && t.now.Sub(made[n-codesPerHour]) < time.Hour) {
			t.fail(ErrTooManyCodes)
		}
		record.Challenge = challenge{Hash: codeHash(link, code), Made: append(made, t.now.UTC())}
		linkTable.put(t, link.id, record)
	})
}

// TryCode checks a guess. With once, a right one uses the code up.
func (s *Store) TryCode(link *Link, code string, once bool) (verdict error) {
	err := s.update(func(t *txn) {
		record := linkTable.need(t, link.id)
		switch c := &record.Challenge; {
		case c.Hash == nil || c.Guesses >= maxGuesses || t.now.Sub(c.Made[len(c.Made)-1]) > CodeLifetime:
			t.fail(ErrNoCode) // which saves the sync
		case subtle.ConstantTimeCompare(c.Hash, codeHash(link, code)) != 1:
			if c.Guesses, verdict = c.Guesses+1, ErrWrongCode; c.Guesses == maxGuesses {
				verdict = ErrNoCode
			}
		case once:
			c.Hash = nil
		}
		linkTable.put(t, link.id, record)
	})
	if err != nil {
		return err
	}
	return verdict
}
