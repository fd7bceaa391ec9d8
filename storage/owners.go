package storage

import (
	"errors"
	"time"

	"cmmail/crypto"
)

// Settings are what an owner has chosen, and what they have been told.
type Settings struct {
	// Each of these is nil where the owner leaves it to the configuration.
	Lifetime  *time.Duration `json:"lifetime,omitempty"`
	Receipts  *bool          `json:"receipts,omitempty"`
	Reminders *bool          `json:"reminders,omitempty"`
	Prefetch  *bool          `json:"prefetch,omitempty"`

	NoReplies bool `json:"no_replies,omitempty"`
	// APIPass names their pass of the kind API, if they have one.
	APIPass string `json:"api_pass,omitempty"`

	// ToldFull is when they heard that media of ToldSize bytes did not fit.
	ToldFull time.Time `json:"told_full,omitzero"`
	ToldSize int64     `json:"told_size,omitempty"`
}

// Settings returns an owner's settings.
func (s *Store) Settings(owner string) (settings Settings, err error) {
	err = s.view(func(t *txn) { settings, _ = ownerTable.get(t, owner) })
	return settings, err
}

// ChangeSettings changes an owner's settings in one step.
func (s *Store) ChangeSettings(owner string, change func(*Settings)) error {
	return s.update(func(t *txn) {
		settings, _ := ownerTable.get(t, owner)
		change(&settings)
		ownerTable.put(t, owner, settings)
	})
}

// Knows reports whether an owner has media or settings here.
func (s *Store) Knows(owner string) (known bool, err error) {
	err = s.view(func(t *txn) {
		_, known = ownerTable.get(t, owner)
		known = known || ownerSendings.has(t, owner)
	})
	return known, err
}

// Usage is the bytes of originals that an account has.
type Usage struct {
	Account
	Bytes int64
}

// Usage lists the accounts that have any media.
func (s *Store) Usage() (all []Usage, err error) {
	err = s.view(func(t *txn) {
		usageTable.each(t, "", func(key string, used int64) bool {
			if account := parseAccount(key); account.Owner != "" {
				all = append(all, Usage{account, used})
			}
			return true
		})
	})
	return all, err
}

// A PassKind is what a pass is good for.
type PassKind string

// The kinds of pass.
const (
	Ticket  PassKind = "ticket" // is mailed, and buys one session
	Session PassKind = "session"
	API     PassKind = "api"    // lets a program upload
	Viewer  PassKind = "viewer" // opens a link for its recipient alone; its owner is the [Link.ID]
)

// ErrNoPass means that a pass is unknown, used or out of date.
var ErrNoPass = errors.New("the pass is not valid")

// A pass lets its holder act as an owner.
type pass struct {
	Kind  PassKind  `json:"kind"`
	Owner string    `json:"owner"`
	Ends  time.Time `json:"ends"`
}

// NewPass returns the token of a new pass. The store does not keep it.
func (s *Store) NewPass(kind PassKind, owner string, lifetime time.Duration) (crypto.Token, error) {
	token := crypto.NewToken()
	return token, s.update(func(t *txn) {
		for _, id := range passEnds.due(t, batch) {
			t.dropPass(id)
		}
		if kind == API {
			t.replaceAPIPass(owner, tokenID(token))
		}
		p := pass{kind, owner, t.now.Add(lifetime)}
		passTable.put(t, tokenID(token), p)
		passEnds.add(t, timeKey(p.Ends), tokenID(token))
	})
}

// DropAPIPass ends an owner's pass of the kind API. They have at most one.
func (s *Store) DropAPIPass(owner string) error {
	return s.update(func(t *txn) { t.replaceAPIPass(owner, "") })
}

func (t *txn) replaceAPIPass(owner, id string) {
	settings, _ := ownerTable.get(t, owner)
	if _, found := passTable.get(t, settings.APIPass); found {
		t.dropPass(settings.APIPass)
	}
	settings.APIPass = id
	ownerTable.put(t, owner, settings)
}

func (t *txn) dropPass(id string) {
	passEnds.remove(t, timeKey(passTable.need(t, id).Ends), id)
	passTable.delete(t, id)
}

func (t *txn) passOwner(kind PassKind, token crypto.Token) string {
	p, _ := passTable.get(t, tokenID(token))
	if p.Kind != kind || !p.Ends.After(t.now) {
		t.fail(ErrNoPass)
		return ""
	}
	return p.Owner
}

// PassOwner returns whose a pass is.
func (s *Store) PassOwner(kind PassKind, token crypto.Token) (owner string, err error) {
	err = s.view(func(t *txn) { owner = t.passOwner(kind, token) })
	return owner, err
}

// UsePass is like [Store.PassOwner], but works only once.
func (s *Store) UsePass(kind PassKind, token crypto.Token) (owner string, err error) {
	err = s.update(func(t *txn) {
		if owner = t.passOwner(kind, token); t.err == nil {
			t.dropPass(tokenID(token))
		}
	})
	return owner, err
}
