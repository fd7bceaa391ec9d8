package outbox

import (
	"fmt"
	"time"

	"cmmail/internal/account/policy"
	"cmmail/storage"
)

// An item is one sending on the page.
type item struct {
	storage.Entry
	Place      string // whether and when it will be evicted, in words
	Expendable bool
	Strips     []strip
}

// A strip shows what one recipient's link has played, along the media's timeline.
type strip struct {
	storage.LinkEntry
	Bars    [][2]float64 // the start and the width of each stretch, in per cent
	Summary string
}

// newItem describes a sending. turn is its place in the order of eviction, or 0 if it has none.
func newItem(e storage.Entry, turn int, now time.Time) item {
	it := item{Entry: e, Place: describeEviction(e.Sending, turn, now), Expendable: turn > 0}
	for _, link := range e.Links {
		s := strip{LinkEntry: link, Summary: describeAccess(link.Access, e.Media)}
		for _, played := range link.Access.Fractions(e.Media) {
			s.Bars = append(s.Bars, [2]float64{100 * played[0], 100 * (played[1] - played[0])})
		}
		it.Strips = append(it.Strips, s)
	}
	return it
}

func describeEviction(s storage.Sending, turn int, now time.Time) string {
	switch {
	case turn == 1:
		return "First to go when room is needed"
	case turn > 1:
		return fmt.Sprintf("Number %d to go when room is needed", turn)
	case s.IsLive(now):
		return "Safe from deletion"
	case s.QuotedUntil.After(now):
		return "Kept while a reply quotes it"
	case policy.State(s, now) == policy.Held:
		return "Kept while a mailbox here has the mail"
	case s.Holder != "":
		return "Kept until the mail has been delivered"
	}
	return "Kept while another mail needs the same file"
}

// describeAccess says what was done with a link. It names no person, because links can be passed on.
func describeAccess(a storage.Access, m storage.Media) string {
	if len(a.Played) > 0 || len(a.Served) > 0 {
		percent := max(1, min(100, 100*storage.Sum(a.Fractions(m))))
		played := fmt.Sprintf("%.0f%% played", percent)
		if a.Downloads > 0 {
			return played + ", and downloaded"
		}
		return played
	}

	switch {
	case a.Downloads > 0:
		return "Downloaded"
	case a.Opened > 0:
		return "Opened, perhaps by a mail scanner"
	}
	return "Not opened"
}
