package accesscode

import (
	"crypto/rand"
	"crypto/subtle"
	"errors"
	"fmt"
	"math/big"
	"slices"
	"time"

	"cmmail/crypto"
	"cmmail/internal/store/tables"
	"cmmail/storage"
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
	// errTooManyCodes means that a link has had all the codes that it may for now.
	errTooManyCodes = errors.New("too many codes have been asked for")
	// ErrWrongCode means that another guess is allowed.
	ErrWrongCode = errors.New("the code is wrong")
	// ErrNoCode means that there is no code to guess: it has expired, been used, or been guessed at too often.
	ErrNoCode = errors.New("there is no valid code")
)

var codeTable = tables.Of[challenge](tables.Codes)

// A challenge is the codes of one link for its recipient alone.
type challenge struct {
	Hash    []byte      `json:"hash,omitempty"` // of the last, with the token: the catalog alone cannot try them all
	Guesses int         `json:"guesses,omitempty"`
	Made    []time.Time `json:"made"` // within the last day
}

func codeHash(link crypto.Token, code string) []byte {
	return []byte((link + " code " + crypto.Token(code)).ID())
}

// newCode returns a short code for a link's recipient. It replaces any earlier one.
func newCode(store *storage.Store, link crypto.Token) (string, error) {
	number, err := rand.Int(rand.Reader, big.NewInt(1e6))
	if err != nil {
		return "", err
	}
	code := fmt.Sprintf("%06d", number)
	return code, store.Annex().Update(func(t tables.Txn) {
		c, _ := codeTable.Get(t, link.ID())
		made := slices.DeleteFunc(c.Made, func(at time.Time) bool { return t.Now.Sub(at) >= 24*time.Hour })
		if n := len(made); n >= codesPerDay || (n >= codesPerHour && t.Now.Sub(made[n-codesPerHour]) < time.Hour) {
			t.Fail(errTooManyCodes)
		}
		c = challenge{Hash: codeHash(link, code), Made: append(made, t.Now.UTC())}
		codeTable.Put(t, link.ID(), c)
	})
}

// TryCode checks a guess. With once, a right one uses the code up.
func TryCode(store *storage.Store, link crypto.Token, code string, once bool) (verdict error) {
	err := store.Annex().Update(func(t tables.Txn) {
		c, _ := codeTable.Get(t, link.ID())
		switch {
		case c.Hash == nil || c.Guesses >= maxGuesses || t.Now.Sub(c.Made[len(c.Made)-1]) > CodeLifetime:
			t.Fail(ErrNoCode) // which saves the sync
		case subtle.ConstantTimeCompare(c.Hash, codeHash(link, code)) != 1:
			if c.Guesses, verdict = c.Guesses+1, ErrWrongCode; c.Guesses == maxGuesses {
				verdict = ErrNoCode
			}
		case once:
			c.Hash = nil
		}
		codeTable.Put(t, link.ID(), c)
	})
	if err != nil {
		return err
	}
	return verdict
}
