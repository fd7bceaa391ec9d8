package storage

import (
	"slices"
	"strings"
	"time"

	"cmmail/internal/store/catalog"
)

// A Keeper is a mailbox hold: a local mailbox that may have a base message, which is the small
// mail with links. While it does, the message's media is not evicted (thesis §3.8.4).
//
// The store acts on User, Mark, Sendings, Withdraws and Holds. The other fields are the notes of
// whoever watches the mailbox. The store saves them and never reads them.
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
	// Holds says that the sendings are kept for this mailbox at the moment.
	Holds bool `json:"holds,omitempty"`
	// Since is when the search for the base message began, or when its folder vanished.
	// [Store.Commit] sets it to the time of the commit.
	Since time.Time `json:"since"`
	// Seen is where the base message was last found. It is nil if it has not been found.
	Seen *Sighting `json:"seen,omitempty"`
	// Misses counts the searches in a row that have not found it since.
	Misses int `json:"misses,omitempty"`
}

// A Sighting is the watcher's note of where it found a base message. The store does not
// interpret any of it.
type Sighting struct {
	Folder string `json:"folder"`
	// Validity and InboxValidity are numbers by which the watcher can tell that the folder, or
	// the inbox, has been replaced by another of the same name.
	Validity      uint32 `json:"validity"`
	InboxValidity uint32 `json:"inbox_validity"`
}

func (k Keeper) key() string {
	return k.User + catalog.Separator + k.Mark
}

// putMailboxHold writes a mailbox hold, and keeps the count in each of its sendings right.
func (t *txn) putMailboxHold(hold Keeper) {
	old, _ := mailboxHoldTable.Get(t, hold.key())
	switch {
	case hold.Holds && !old.Holds:
		t.countMailboxHolds(hold.Sendings, +1)
	case !hold.Holds && old.Holds:
		t.countMailboxHolds(hold.Sendings, -1)
	}
	mailboxHoldTable.Put(t, hold.key(), hold)
}

func (t *txn) countMailboxHolds(sendings []string, change int) {
	for _, id := range sendings {
		if sending, found := sendingTable.Get(t, id); found {
			sending.Keepers += change
			t.putSending(sending)
		}
	}
}

// addMailboxHold starts to hold new sendings for a mailbox.
func (t *txn) addMailboxHold(hold Keeper, sendings []string) {
	// Two addresses of one user share a record. An earlier hold is released, and then taken again
	// for the sendings of both.
	earlier, _ := mailboxHoldTable.Get(t, hold.key())
	if earlier.Holds {
		earlier.Holds = false
		t.putMailboxHold(earlier)
	}

	all := slices.Concat(earlier.Sendings, sendings)
	slices.Sort(all)
	hold.Sendings = slices.Compact(all)
	hold.Since = t.Now
	hold.Holds = true
	t.putMailboxHold(hold)
}

// NextKeepers returns the mailbox holds of the first user after the given one, or none at the
// end. Start with "".
func (s *Store) NextKeepers(after string) (keepers []Keeper, err error) {
	const afterEveryMark = "\xff"

	err = s.view(func(t *txn) {
		next := mailboxHoldTable.KeysAfter(t, after+catalog.Separator+afterEveryMark, 1)
		if len(next) == 0 {
			return
		}
		user, _, _ := strings.Cut(next[0], catalog.Separator)
		mailboxHoldTable.Each(t, user+catalog.Separator, func(_ string, hold Keeper) bool {
			keepers = append(keepers, hold)
			return true
		})
	})
	return keepers, err
}

// SaveKeeper writes back a mailbox hold from [Store.NextKeepers].
func (s *Store) SaveKeeper(k Keeper) error {
	return s.update(func(t *txn) { t.putMailboxHold(k) })
}

// DropKeeper ends a mailbox hold. Set deleted if the base message is known to be gone. If the
// hold has Withdraws set, its sendings are then deleted too.
func (s *Store) DropKeeper(k Keeper, deleted bool) error {
	return s.update(func(t *txn) {
		k.Holds = false
		t.putMailboxHold(k)
		mailboxHoldTable.Delete(t, k.key())

		if deleted && k.Withdraws {
			for _, id := range k.Sendings {
				t.DeleteSending(id)
			}
		}
	})
}
