package accesscode

import (
	"errors"
	"testing"
	"time"

	"cmmail/crypto"
	"cmmail/internal/testenv/teststore"
)

func TestCodesExpireAndAreRationed(t *testing.T) {
	s, link := teststore.Open(t), crypto.NewToken()
	for range codesPerDay {
		code, err := newCode(s.Store, link)
		s.Skip(CodeLifetime - time.Minute)
		if err != nil || TryCode(s.Store, link, code, false) != nil {
			t.Fatal("a code does not last its time", err)
		}
		s.Skip(time.Hour)
		if err := TryCode(s.Store, link, code, false); !errors.Is(err, ErrNoCode) {
			t.Fatal("an old code gives", err)
		}
	}
	if _, err := newCode(s.Store, link); !errors.Is(err, errTooManyCodes) {
		t.Error("one too many for the day gives", err)
	}
	s.Skip(24 * time.Hour)
	if _, err := newCode(s.Store, link); err != nil {
		t.Error(err)
	}
}
