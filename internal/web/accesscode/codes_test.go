package accesscode

import (
	"errors"
	"testing"
	"time"

	"cmmail/crypto"
	"cmmail/internal/account/ratelimit"
	"cmmail/internal/store/catalog"
	"cmmail/internal/store/tables"
	"cmmail/internal/testenv"
	"cmmail/internal/testenv/teststore"
)

func TestCodesExpireAndAreLimitedPerDay(t *testing.T) {
	s := teststore.Open(t)
	link := crypto.NewToken()
	for range codesPerDay {
		code, err := newCode(s.Store, link)
		testenv.Check(t, err)
		s.Skip(CodeLifetime - time.Minute)
		if err := checkCode(s.Store, link, code, keepCode); err != nil {
			t.Fatal("a code does not last its time:", err)
		}
		s.Skip(time.Hour)
		if err := checkCode(s.Store, link, code, keepCode); !errors.Is(err, errNoCode) {
			t.Fatal("an old code gives", err)
		}
	}

	if _, err := newCode(s.Store, link); !errors.Is(err, ratelimit.ErrTooOften) {
		t.Error("one too many for the day gives", err)
	}
	s.Skip(24 * time.Hour)
	if _, err := newCode(s.Store, link); err != nil {
		t.Error(err)
	}
}

func TestTooManyGuessesEndACode(t *testing.T) {
	s := teststore.Open(t)
	link := crypto.NewToken()
	code, err := newCode(s.Store, link)
	testenv.Check(t, err)

	for range maxGuesses - 1 {
		if err := checkCode(s.Store, link, "wrong", useUpCode); !errors.Is(err, errWrongCode) {
			t.Fatal("a wrong guess gives", err)
		}
	}
	for _, guess := range []string{"wrong", code} {
		if err := checkCode(s.Store, link, guess, useUpCode); !errors.Is(err, errNoCode) {
			t.Errorf("the guess %q gives %v", guess, err)
		}
	}
}

func TestARecordOfTheFirstReleaseStillCountsAndItsCodeWorksOnce(t *testing.T) {
	s := teststore.Open(t)
	link := crypto.NewToken()
	testenv.Check(t, s.Annex().Update(func(txn tables.Txn) {
		now := txn.Now.UTC()
		catalog.Table[map[string]any]("codes").Put(txn, link.ID(), map[string]any{
			"hash":    []byte((link + " code 123456").ID()),
			"guesses": 1,
			"made":    []time.Time{now.Add(-50 * time.Minute), now.Add(-30 * time.Minute), now.Add(-time.Minute)},
		})
	}))

	if _, err := newCode(s.Store, link); !errors.Is(err, ratelimit.ErrTooOften) {
		t.Error("a fourth code within the hour gives", err)
	}
	testenv.Check(t, checkCode(s.Store, link, "123456", useUpCode))
	if err := checkCode(s.Store, link, "123456", useUpCode); !errors.Is(err, errNoCode) {
		t.Error("a used code gives", err)
	}

	s.Skip(11 * time.Minute)
	_, err := newCode(s.Store, link)
	testenv.Check(t, err)
}
