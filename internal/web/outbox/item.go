package outbox

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"cmmail/internal/account/policy"
	"cmmail/storage"
)

// An item is one file of one mail on the page.
type item struct {
	// Sending is the one that lasts longest.
	storage.Sending
	Media      storage.Media
	Place      string // whether and when it will be evicted, in words
	Expendable bool
	Rows       []row

	// Playable and Extendable are the ids of a sending that allows that, or "".
	Playable   string
	Extendable string
	// SomeFixed says that the administrator has set the expiry of some links.
	SomeFixed bool
	// TermsDiffer says that the rows differ in their expiry, so that each shows its own.
	TermsDiffer bool
}

// newItem describes the sendings of one file. turn is its place in the order of eviction, or 0 if
// it has none.
func newItem(entries []storage.Entry, turn int, now time.Time) item {
	longest := entries[0]
	keepers := 0
	var it item
	for _, e := range entries {
		if outlasts(e.Expires, longest.Expires) {
			longest = e
		}
		if !e.Media.Sealed {
			it.Playable = cmp.Or(it.Playable, e.ID)
		}
		if mayExtend(e.Sending) {
			it.Extendable = cmp.Or(it.Extendable, e.ID)
		}
		it.SomeFixed = it.SomeFixed || (e.FixedExpiry && !e.Expires.IsZero())
		keepers += e.Keepers
	}

	it.Sending = longest.Sending
	it.Keepers = keepers
	it.Media = longest.Media
	it.Place = describeEviction(it.Sending, turn, now)
	it.Expendable = turn > 0
	it.Rows = newRows(entries)
	it.TermsDiffer = slices.ContainsFunc(it.Rows, func(r row) bool {
		return !r.Expires.Equal(it.Rows[0].Expires) || r.FixedExpiry != it.Rows[0].FixedExpiry
	})
	if len(it.Rows) > 0 && !it.TermsDiffer {
		it.Expires = it.Rows[0].Expires
	}
	return it
}

// outlasts compares two expiries, of which zero means never.
func outlasts(a, b time.Time) bool {
	return !b.IsZero() && (a.IsZero() || a.After(b))
}

// mayExtend reports whether an owner can make a sending last longer.
func mayExtend(s storage.Sending) bool {
	return !s.FixedExpiry && !s.Expires.IsZero()
}

func describeEviction(s storage.Sending, turn int, now time.Time) string {
	switch {
	case turn == 1:
		return "First to go when room is needed"
	case turn > 1:
		return fmt.Sprintf("Number %d to go when room is needed", turn)
	case s.IsLive(now):
		return "Safe from deletion"
	case s.QuotedUntil.After(now) && s.NoStatistics:
		return "Kept for now" // A quote would show that the link was used.
	case s.QuotedUntil.After(now):
		return "Kept while a reply quotes it"
	case policy.State(s, now) == policy.Held:
		return "Kept while a mailbox here has the mail"
	case s.Holder != "":
		return "Kept until the mail has been delivered"
	}
	return "Kept while another mail needs the same file"
}
