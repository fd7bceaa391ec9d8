package storage

import (
	"strings"
	"time"

	"cmmail/internal/store/catalog"
)

// A Keeper is a local mailbox that may hold a base message. While it does, the
// message's media is not evicted (thesis §3.8.4).
type Keeper struct {
	User string `json:"user"`
	// Mark tells the base message from all other mail in the mailbox.
	Mark     string   `json:"mark"`
	Sendings []string `json:"sendings"`
	// Withdraws says that deleting the base message deletes the sendings.
	Withdraws bool `json:"withdraws,omitempty"`
	// InSent says that this is the sender's copy. Once replaced, it has no media of its own.
	InSent bool `json:"in_sent,omitempty"`
	// Replaces is the Message-ID of a bulky copy in Sent that is yet to become the base message.
	Replaces string `json:"replaces,omitempty"`
	// Holds is whether the sendings are kept for it just now.
	Holds bool `json:"holds,omitempty"`
	// Since is when the search for the base message began, or its folder vanished.
	Since time.Time `json:"since"`
	// Seen is where the base message was last found, and nil if it has not been.
	Seen *Sighting `json:"seen,omitempty"`
	// Misses counts the searches in a row that have not found it since.
	Misses int `json:"misses,omitempty"`
}

// A Sighting is a folder, with the UIDVALIDITY that it and the inbox had.
type Sighting struct {
	Folder        string `json:"folder"`
	Validity      uint32 `json:"validity"`
	InboxValidity uint32 `json:"inbox_validity"`
}

func (k Keeper) key() string { return k.User + catalog.Separator + k.Mark }

func (t *txn) putKeeper(k Keeper) {
	if old, _ := keeperTable.Get(t, k.key()); old.Holds != k.Holds {
		for _, id := range k.Sendings {
			if s, found := sendingTable.Get(t, id); found {
				if k.Holds {
					s.Keepers++
				} else {
					s.Keepers--
				}
				t.putSending(s)
			}
		}
	}
	keeperTable.Put(t, k.key(), k)
}

// NextKeepers returns the keepers of the first user after the given one, or none
// at the end. Start with "".
func (s *Store) NextKeepers(after string) (keepers []Keeper, err error) {
	err = s.view(func(t *txn) {
		// No mark sorts after \xff.
		for _, first := range keeperTable.KeysAfter(t, after+catalog.Separator+"\xff", 1) {
			user, _, _ := strings.Cut(first, catalog.Separator)
			keeperTable.Each(t, user+catalog.Separator, func(_ string, k Keeper) bool {
				keepers = append(keepers, k)
				return true
			})
		}
	})
	return keepers, err
}

// SaveKeeper writes back a keeper from [Store.NextKeepers].
func (s *Store) SaveKeeper(k Keeper) error {
	return s.update(func(t *txn) { t.putKeeper(k) })
}

// DropKeeper stops watching. If deleted is set, the base message is known to be
// gone, and a keeper that withdraws takes its sendings with it.
func (s *Store) DropKeeper(k Keeper, deleted bool) error {
	return s.update(func(t *txn) {
		k.Holds = false
		t.putKeeper(k)
		keeperTable.Delete(t, k.key())
		for _, id := range k.Sendings {
			if sending, found := sendingTable.Get(t, id); found && deleted && k.Withdraws {
				t.endSending(sending, Deleted)
			}
		}
	})
}
