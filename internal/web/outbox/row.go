package outbox

import (
	"fmt"
	"time"

	"cmmail/storage"
)

// A row is one address that the sender wrote, and what was done with its links. An alias has a link
// for each member, but nothing in its row may show who they are, or how many.
type row struct {
	Key     string
	Address string
	// Revoked says that all the links are.
	Revoked bool
	// Expires is the earliest of the links' expiries. FixedExpiry says that the owner cannot move it.
	Expires     time.Time
	FixedExpiry bool

	Summary  string
	LastUsed time.Time
	// HasStrip says that the row draws what was played, as Bars along the media's timeline.
	HasStrip bool
	Bars     [][2]float64 // the start and the width of each stretch, in per cent

	// use has all the links' records as one, with all that was played in Served.
	use storage.Access
	// unrecorded says that some of the links have no statistics.
	unrecorded bool
}

// newRows returns the rows of one file's sendings.
func newRows(entries []storage.Entry) []row {
	var rows []row
	places := map[string]int{}
	for _, e := range entries {
		for _, link := range e.Links {
			key := rowKey(link)
			place, found := places[key]
			if !found {
				place = len(rows)
				places[key] = place
				rows = append(rows, row{Key: key, Address: writtenAddress(link), Revoked: true})
			}
			rows[place].add(e, link)
		}
	}
	for i := range rows {
		rows[i].describe(entries[0].Media)
	}
	return rows
}

func (r *row) add(e storage.Entry, link storage.LinkEntry) {
	r.Revoked = r.Revoked && link.Revoked
	r.unrecorded = r.unrecorded || e.NoStatistics
	if outlasts(r.Expires, e.Expires) {
		r.Expires = e.Expires
		r.FixedExpiry = e.FixedExpiry
	}

	access := link.Access
	r.use.Opened += access.Opened
	r.use.Downloads += access.Downloads
	r.use.Served = append(r.use.Served, access.Fractions(e.Media)...)
	r.use.Fetched = append(r.use.Fetched, access.Fetched...)
	if access.Last.After(r.LastUsed) {
		r.LastUsed = access.Last
	}
}

func (r *row) describe(m storage.Media) {
	if r.unrecorded && r.LastUsed.IsZero() {
		r.Summary = "Use is not recorded"
		return
	}
	r.Summary = describeAccess(r.use, m)
	r.HasStrip = !m.IsDownload()
	for _, played := range r.use.Fractions(m) {
		r.Bars = append(r.Bars, [2]float64{100 * played[0], 100 * (played[1] - played[0])})
	}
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
	case len(a.Fetched) > 0:
		return "Partly downloaded"
	case a.Opened > 0:
		return "Opened, perhaps by a mail scanner"
	}
	return "Not opened"
}
