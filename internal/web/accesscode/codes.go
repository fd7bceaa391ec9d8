package accesscode

import (
	"crypto/rand"
	"crypto/subtle"
	"errors"
	"fmt"
	"math/big"
	"time"

	"cmmail/crypto"
	"cmmail/internal/account/ratelimit"
	"cmmail/internal/store/tables"
	"cmmail/internal/text/units"
	"cmmail/storage"
)

// CodeLifetime is how long a mailed code works.
const CodeLifetime = 15 * time.Minute

// With these limits, a day of guessing succeeds once in 20,000 times.
const (
	possibleCodes = 1_000_000
	maxGuesses    = 5
	codesPerHour  = 3
	codesPerDay   = 10
)

var codeLimits = []ratelimit.Limit{
	{Most: codesPerHour, Window: time.Hour},
	{Most: codesPerDay, Window: units.Day},
}

var (
	// errWrongCode means that a guess was wrong, and that another is allowed.
	errWrongCode = errors.New("the code is wrong")
	// errNoCode means that the code has expired, has been used, or has been guessed at too often.
	errNoCode = errors.New("there is no valid code")
)

var codeTable = tables.Of[codeRecord](tables.Codes)

// A codeRecord holds the state of one link's codes.
type codeRecord struct {
	// Hash is of the newest code. It is nil once that has been used.
	Hash []byte `json:"hash,omitempty"`
	// Guesses counts the wrong guesses at the newest code.
	Guesses int `json:"guesses,omitempty"`
	// Made has the times of the last day's codes. It is in this record, and not in the table of
	// rates, because its last entry also says when the newest code expires.
	Made ratelimit.History `json:"made"`
}

// isOpen reports whether the newest code can still be entered.
func (c codeRecord) isOpen(now time.Time) bool {
	if c.Hash == nil || c.Guesses >= maxGuesses {
		return false
	}
	return now.Sub(c.Made[len(c.Made)-1]) <= CodeLifetime
}

// hashCode includes the link's token, so that someone with the catalog alone cannot try all codes.
func hashCode(link crypto.Token, code string) []byte {
	salted := link + " code " + crypto.Token(code)
	return []byte(salted.ID())
}

// newCode returns a code for a link's recipient, which replaces any earlier one. It fails with
// [ratelimit.ErrTooOften] if the link has had too many.
func newCode(store *storage.Store, link crypto.Token) (string, error) {
	number, err := rand.Int(rand.Reader, big.NewInt(possibleCodes))
	if err != nil {
		return "", err
	}
	code := fmt.Sprintf("%06d", number)

	err = store.Annex().Update(func(t tables.Txn) {
		old, _ := codeTable.Get(t, link.ID())
		made, err := old.Made.Add(t.Now, codeLimits...)
		if err != nil {
			t.Fail(err)
			return
		}
		codeTable.Put(t, link.ID(), codeRecord{Hash: hashCode(link, code), Made: made})
	})
	return code, err
}

// A codeUse says what becomes of a code that was entered correctly.
type codeUse int

const (
	useUpCode codeUse = iota
	keepCode
)

// checkCode returns nil if guess is a link's code. It counts a wrong guess.
func checkCode(store *storage.Store, link crypto.Token, guess string, use codeUse) error {
	// A wrong guess must be committed, so it cannot be the transaction's own error.
	var verdict error
	err := store.Annex().Update(func(t tables.Txn) {
		record, _ := codeTable.Get(t, link.ID())
		if !record.isOpen(t.Now) {
			t.Fail(errNoCode) // Failing saves the sync of a commit.
			return
		}

		correct := subtle.ConstantTimeCompare(record.Hash, hashCode(link, guess)) == 1
		if !correct {
			record.Guesses++
			verdict = errWrongCode
			if record.Guesses == maxGuesses {
				verdict = errNoCode
			}
		}
		if correct && use == useUpCode {
			record.Hash = nil
		}
		codeTable.Put(t, link.ID(), record)
	})
	if err != nil {
		return err
	}
	return verdict
}
