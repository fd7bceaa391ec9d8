package session

import (
	"errors"
	"testing"
	"time"

	"cmmail/crypto"
	"cmmail/internal/store/tables"
	"cmmail/internal/testenv"
	"cmmail/internal/testenv/teststore"
)

// start returns the token of a session that lasts an hour.
func start(t *testing.T, s *teststore.Store, kind Kind, owner string) crypto.Token {
	t.Helper()
	token, err := New(s.Store, kind, owner, time.Hour)
	testenv.Check(t, err)
	return token
}

func wantOwner(t *testing.T, s *teststore.Store, kind Kind, token crypto.Token, want string) {
	t.Helper()
	if owner, err := Owner(s.Store, kind, token); owner != want || err != nil {
		t.Errorf("as %s: got %q, %v; want %q", kind, owner, err, want)
	}
}

func wantInvalid(t *testing.T, s *teststore.Store, kind Kind, token crypto.Token) {
	t.Helper()
	if owner, err := Owner(s.Store, kind, token); owner != "" || !errors.Is(err, ErrInvalid) {
		t.Errorf("as %s: got %q, %v; want ErrInvalid", kind, owner, err)
	}
}

func TestTokenIsValidOnlyAsItsKind(t *testing.T) {
	s := teststore.Open(t)
	kinds := []Kind{Ticket, Browser, API, Viewer}
	for _, issued := range kinds {
		token := start(t, s, issued, "a@x")
		wantOwner(t, s, issued, token, "a@x")
		wantInvalid(t, s, issued, "")
		wantInvalid(t, s, issued, crypto.Token(token.ID()))
		for _, other := range kinds {
			if other != issued {
				wantInvalid(t, s, other, token)
			}
		}
	}
}

func TestUseWorksOnce(t *testing.T) {
	s := teststore.Open(t)
	ticket := start(t, s, Ticket, "a@x")
	if _, err := Use(s.Store, Browser, ticket); !errors.Is(err, ErrInvalid) {
		t.Errorf("as another kind: %v", err)
	}
	if owner, err := Use(s.Store, Ticket, ticket); owner != "a@x" || err != nil {
		t.Errorf("the first time: %q, %v", owner, err)
	}
	if _, err := Use(s.Store, Ticket, ticket); !errors.Is(err, ErrInvalid) {
		t.Errorf("the second time: %v", err)
	}
}

func TestSessionsExpireAndAreClearedAway(t *testing.T) {
	s := teststore.Open(t)
	token := start(t, s, API, "a@x")
	s.Skip(59 * time.Minute)
	wantOwner(t, s, API, token, "a@x")
	s.Skip(2 * time.Minute)
	wantInvalid(t, s, API, token)

	start(t, s, Browser, "b@x")
	testenv.Check(t, s.Annex().View(func(txn tables.Txn) {
		if _, found := sessionTable.Get(txn, token.ID()); found {
			t.Error("the expired session is still stored")
		}
	}))
	// The owner's settings still name the session that was cleared away.
	wantOwner(t, s, API, start(t, s, API, "a@x"), "a@x")
}

func TestOwnerHasOneAPIToken(t *testing.T) {
	s := teststore.Open(t)
	browser := start(t, s, Browser, "a@x")
	others := start(t, s, API, "b@x")
	first := start(t, s, API, "a@x")
	second := start(t, s, API, "a@x")
	wantInvalid(t, s, API, first)
	wantOwner(t, s, API, second, "a@x")

	testenv.Check(t, DropAPI(s.Store, "a@x"))
	testenv.Check(t, DropAPI(s.Store, "a@x"))
	wantInvalid(t, s, API, second)
	wantOwner(t, s, API, others, "b@x")
	wantOwner(t, s, Browser, browser, "a@x")
}
