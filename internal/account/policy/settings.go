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
	// APIPass names their pass of the kind API, if they have one.
	APIPass string `json:"api_pass,omitempty"`

	// ToldFull is when they heard that media of ToldSize bytes did not fit.
	ToldFull time.Time `json:"told_full,omitzero"`
	ToldSize int64     `json:"told_size,omitempty"`
}

// SettingsOf returns an owner's settings.
func SettingsOf(store *storage.Store, owner string) (settings Settings, err error) {
	err = store.Annex().View(func(t tables.Txn) { settings, _ = ownerTable.Get(t, owner) })
	return settings, err
}

// ChangeSettings changes an owner's settings in one step.
func ChangeSettings(store *storage.Store, owner string, change func(*Settings)) error {
	return store.Annex().Update(func(t tables.Txn) { ChangeSettingsIn(t, owner, change) })
}

// ChangeSettingsIn is [ChangeSettings] within a transaction.
func ChangeSettingsIn(t tables.Txn, owner string, change func(*Settings)) {
	settings, _ := ownerTable.Get(t, owner)
	change(&settings)
	ownerTable.Put(t, owner, settings)
}

// Knows reports whether an owner has media or settings here.
func Knows(store *storage.Store, owner string) (known bool, err error) {
	if err := store.Annex().View(func(t tables.Txn) { _, known = ownerTable.Get(t, owner) }); known || err != nil {
		return known, err
	}
	sendings, err := store.SendingsOf(owner)
	return len(sendings) > 0, err
}
