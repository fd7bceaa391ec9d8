// Package session issues the tokens that let their holder act as an owner, or open a restricted link.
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
	passTable = tables.Of[pass](tables.Sessions)
	passEnds  = tables.Index(tables.SessionEnds)
)

// A Kind is what a pass is good for.
type Kind string

// The kinds of pass.
const (
	Ticket  Kind = "ticket" // is mailed, and buys one session
	Browser Kind = "session"
	API     Kind = "api"    // lets a program upload
	Viewer  Kind = "viewer" // opens a link for its recipient alone; its owner is the [storage.Link.ID]
)

// ErrInvalid means that a pass is unknown, used or out of date.
var ErrInvalid = errors.New("the pass is not valid")

// A pass lets its holder act as an owner.
type pass struct {
	Kind  Kind      `json:"kind"`
	Owner string    `json:"owner"`
	Ends  time.Time `json:"ends"`
}

// New returns the token of a new pass. The store does not keep it.
func New(store *storage.Store, kind Kind, owner string, lifetime time.Duration) (crypto.Token, error) {
	token := crypto.NewToken()
	return token, store.Annex().Update(func(t tables.Txn) {
		for _, id := range passEnds.Due(t, tables.Batch) {
			drop(t, id)
		}
		if kind == API {
			replaceAPI(t, owner, token.ID())
		}
		p := pass{kind, owner, t.Now.Add(lifetime)}
		passTable.Put(t, token.ID(), p)
		passEnds.Add(t, catalog.TimeKey(p.Ends), token.ID())
	})
}

// DropAPI ends an owner's pass of the kind API. They have at most one.
func DropAPI(store *storage.Store, owner string) error {
	return store.Annex().Update(func(t tables.Txn) { replaceAPI(t, owner, "") })
}

func replaceAPI(t tables.Txn, owner, id string) {
	policy.ChangeSettingsIn(t, owner, func(settings *policy.Settings) {
		if _, found := passTable.Get(t, settings.APIPass); found {
			drop(t, settings.APIPass)
		}
		settings.APIPass = id
	})
}

func drop(t tables.Txn, id string) {
	passEnds.Remove(t, catalog.TimeKey(passTable.Need(t, id).Ends), id)
	passTable.Delete(t, id)
}

func ownerOf(t tables.Txn, kind Kind, token crypto.Token) string {
	p, _ := passTable.Get(t, token.ID())
	if p.Kind != kind || !p.Ends.After(t.Now) {
		t.Fail(ErrInvalid)
		return ""
	}
	return p.Owner
}

// Owner returns whose a pass is.
func Owner(store *storage.Store, kind Kind, token crypto.Token) (owner string, err error) {
	err = store.Annex().View(func(t tables.Txn) { owner = ownerOf(t, kind, token) })
	return owner, err
}

// Use is like [Owner], but works only once.
func Use(store *storage.Store, kind Kind, token crypto.Token) (owner string, err error) {
	err = store.Annex().Update(func(t tables.Txn) {
		if owner = ownerOf(t, kind, token); t.Err == nil {
			drop(t, token.ID())
		}
	})
	return owner, err
}
