// Package observed keeps the totals of what links would have saved in mail that a rule only
// observes. They are in the catalog, so they outlast a restart and count every node of a cluster.
package observed

import (
	"cmp"
	"slices"
	"time"

	"cmmail/internal/store/tables"
	"cmmail/storage"
)

// NoSender is the key of the totals that are not kept by sender. Those are incoming mail, whose
// senders are without number, and mail that would not have changed.
const NoSender = "*"

var totalsTable = tables.Of[Totals](tables.Observed)

// A Saving is what links would have done to some mail. The sizes are those of the files themselves.
type Saving struct {
	Mails int64 `json:"mails"` // those that would have had a link
	Files int64 `json:"files"`
	// UnsentBytes counts a file once for each recipient who would have got a link to it, and
	// StoredBytes once for each mail.
	UnsentBytes int64 `json:"unsent_bytes"`
	StoredBytes int64 `json:"stored_bytes"`
}

// Totals are the figures of some observed mail.
type Totals struct {
	Since time.Time `json:"since"` // when the first of it arrived
	Seen  int64     `json:"mails_seen"`
	// Skipped counts the mails that were seen, but could not be examined.
	Skipped int64 `json:"skipped"`
	Saving
}

// Plus returns the sum of two totals.
func (t Totals) Plus(other Totals) Totals {
	if t.Since.IsZero() || (!other.Since.IsZero() && other.Since.Before(t.Since)) {
		t.Since = other.Since
	}
	t.Seen += other.Seen
	t.Skipped += other.Skipped
	t.Mails += other.Mails
	t.Files += other.Files
	t.UnsentBytes += other.UnsentBytes
	t.StoredBytes += other.StoredBytes
	return t
}

// A Report is the totals of the site, and the part that each of its senders has in them.
type Report struct {
	Totals
	Senders []Sender `json:"senders"` // the one who would have saved most first
}

// A Sender is what one of our users would have saved.
type Sender struct {
	Address string `json:"address"`
	Saving
}

// Add adds to the totals of some senders, or of [NoSender], in one transaction.
func Add(store *storage.Store, bySender map[string]Totals) error {
	return store.Annex().Update(func(t tables.Txn) {
		for sender, more := range bySender {
			totals, _ := totalsTable.Get(t, sender)
			totalsTable.Put(t, sender, totals.Plus(more))
		}
	})
}

// Read returns the report, or nil if no mail has been observed.
func Read(store *storage.Store) (*Report, error) {
	var bySender map[string]Totals
	err := store.Annex().View(func(t tables.Txn) {
		bySender = totalsTable.All(t, "")
	})
	if err != nil || len(bySender) == 0 {
		return nil, err
	}

	report := &Report{Senders: []Sender{}} // JSON must have [] and not null.
	for sender, totals := range bySender {
		report.Totals = report.Plus(totals)
		if sender != NoSender {
			report.Senders = append(report.Senders, Sender{Address: sender, Saving: totals.Saving})
		}
	}
	slices.SortFunc(report.Senders, func(a, b Sender) int {
		return cmp.Or(cmp.Compare(b.UnsentBytes, a.UnsentBytes), cmp.Compare(a.Address, b.Address))
	})
	return report, nil
}

// Reset deletes all totals.
func Reset(store *storage.Store) error {
	for {
		var senders []string
		err := store.Annex().Update(func(t tables.Txn) {
			senders = totalsTable.KeysAfter(t, "", tables.Batch)
			for _, sender := range senders {
				totalsTable.Delete(t, sender)
			}
		})
		if err != nil || len(senders) < tables.Batch {
			return err
		}
	}
}
