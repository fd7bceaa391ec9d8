package policy

import (
	"time"

	"cmmail/internal/store/tables"
	"cmmail/storage"
)

var ownerTable = tables.Of[Settings](tables.Owners)

// Settings are what an owner has chosen, and what they have been told.
type Settings struct {
	// Each of these is nil where the owner leaves it to the configuration.
	Lifetime  *time.Duration `json:"lifetime,omitempty"`
	Receipts  *bool          `json:"receipts,omitempty"`
	Reminders *bool          `json:"reminders,omitempty"`
	Prefetch  *bool          `json:"prefetch,omitempty"`

	NoReplies bool `json:"no_replies,omitempty"`
	// APISession is the ID of the session behind the owner's API token, if they have one.
	APISession string `json:"api_pass,omitempty"`

	// ToldFull is when the owner was told that media of ToldSize bytes did not fit their quota.
	ToldFull time.Time `json:"told_full,omitzero"`
	ToldSize int64     `json:"told_size,omitempty"`
}

// SettingsOf returns an owner's settings. They are the zero value if none were stored.
func SettingsOf(store *storage.Store, owner string) (Settings, error) {
	var settings Settings
	err := store.Annex().View(func(t tables.Txn) {
		settings, _ = ownerTable.Get(t, owner)
	})
	return settings, err
}

// ChangeSettings changes an owner's settings in one transaction.
func ChangeSettings(store *storage.Store, owner string, change func(*Settings)) error {
	return store.Annex().Update(func(t tables.Txn) {
		ChangeSettingsIn(t, owner, change)
	})
}

// ChangeSettingsIn is [ChangeSettings] within the caller's transaction.
func ChangeSettingsIn(t tables.Txn, owner string, change func(*Settings)) {
	settings, _ := ownerTable.Get(t, owner)
	change(&settings)
	ownerTable.Put(t, owner, settings)
}

// Knows reports whether an owner has settings or media here.
func Knows(store *storage.Store, owner string) (bool, error) {
	var hasSettings bool
	err := store.Annex().View(func(t tables.Txn) {
		_, hasSettings = ownerTable.Get(t, owner)
	})
	if hasSettings || err != nil {
		return hasSettings, err
	}
	sendings, err := store.SendingsOf(owner)
	return len(sendings) > 0, err
}
