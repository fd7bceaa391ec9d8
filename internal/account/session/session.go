// Package session issues and checks the tokens that let their holder act as an owner, or open a
// restricted link. [New] makes a token, and [Owner] says whose it is. The store keeps only a hash
// of each token.
package session

import (
	"errors"
	"time"

	"cmmail/crypto"
	"cmmail/internal/account/policy"
	"cmmail/internal/store/catalog"
	"cmmail/internal/store/tables"
	"cmmail/storage"
)

var (
	sessionTable = tables.Of[record](tables.Sessions)
	sessionEnds  = tables.Index(tables.SessionEnds)
)

// A Kind is what a session is good for. A token of one kind is not valid as another.
type Kind string

// The kinds of session. Their values are stored.
const (
	// Ticket is mailed to an owner, who can exchange it once for a Browser session.
	Ticket Kind = "ticket"
	// Browser is a login to the outbox.
	Browser Kind = "session"
	// API lets a program upload. An owner has at most one.
	API Kind = "api"
	// Viewer opens a link that is for its recipient alone. Its owner is the [storage.Link.ID].
	Viewer Kind = "viewer"
)

// ErrInvalid means that a token is unknown, used up, expired or of another kind.
var ErrInvalid = errors.New("the session is not valid")

type record struct {
	Kind  Kind      `json:"kind"`
	Owner string    `json:"owner"`
	Ends  time.Time `json:"ends"`
}

// New starts a session and returns its token. A new API session ends the owner's previous one.
func New(store *storage.Store, kind Kind, owner string, lifetime time.Duration) (crypto.Token, error) {
	token := crypto.NewToken()
	id := token.ID()
	err := store.Annex().Update(func(t tables.Txn) {
		// Nothing else clears away expired sessions.
		for _, expired := range sessionEnds.Due(t, tables.Batch) {
			drop(t, expired)
		}
		if kind == API {
			replaceAPI(t, owner, id)
		}

		ends := t.Now.Add(lifetime)
		sessionTable.Put(t, id, record{Kind: kind, Owner: owner, Ends: ends})
		sessionEnds.Add(t, catalog.TimeKey(ends), id)
	})
	return token, err
}

// Owner returns whose session a token belongs to, or [ErrInvalid].
func Owner(store *storage.Store, kind Kind, token crypto.Token) (string, error) {
	var owner string
	err := store.Annex().View(func(t tables.Txn) {
		owner = ownerOf(t, kind, token)
	})
	return owner, err
}

// Use is like [Owner], but also ends the session.
func Use(store *storage.Store, kind Kind, token crypto.Token) (string, error) {
	var owner string
	err := store.Annex().Update(func(t tables.Txn) {
		owner = ownerOf(t, kind, token)
		if t.Err != nil {
			return
		}
		drop(t, token.ID())
	})
	return owner, err
}

// DropAPI ends an owner's API session, if they have one.
func DropAPI(store *storage.Store, owner string) error {
	return store.Annex().Update(func(t tables.Txn) {
		replaceAPI(t, owner, "")
	})
}

// ownerOf fails the transaction with ErrInvalid unless the token is valid.
func ownerOf(t tables.Txn, kind Kind, token crypto.Token) string {
	session, _ := sessionTable.Get(t, token.ID())
	if session.Kind != kind || !session.Ends.After(t.Now) {
		t.Fail(ErrInvalid)
		return ""
	}
	return session.Owner
}

// replaceAPI ends an owner's API session, and records id as the new one.
func replaceAPI(t tables.Txn, owner, id string) {
	policy.ChangeSettingsIn(t, owner, func(settings *policy.Settings) {
		if _, found := sessionTable.Get(t, settings.APISession); found {
			drop(t, settings.APISession)
		}
		settings.APISession = id
	})
}

// drop deletes a session, which must exist.
func drop(t tables.Txn, id string) {
	session := sessionTable.Need(t, id)
	sessionEnds.Remove(t, catalog.TimeKey(session.Ends), id)
	sessionTable.Delete(t, id)
}
