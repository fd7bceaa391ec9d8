// Package expiry decides what is deleted, and when (thesis §3.8).
//
// A link works at least until the date in its mail, unless its sender withdraws it. After that
// date its media is expendable: it still plays, but is evicted when room is needed.
//
// Open the store with a [Policy], which gives the order of eviction, and run a [Sweeper] for what
// depends on the clock. The [Watcher] does what depends on the users' mailboxes.
package expiry

import (
	"iter"
	"slices"
	"time"

	"cmmail/internal/mail/address"
	"cmmail/storage"
)

// The ranks, in the order of eviction.
const (
	Finished = iota // every recipient has played it through, or downloaded it
	Begun           // also that of which no statistics are kept
	Unplayed
)

// playedThrough is the fraction of a media that counts as all of it. It allows for credits that
// are skipped, and for a last report of the player that is lost.
const playedThrough = 0.9

// Policy is the order of eviction. Its methods are pure functions.
type Policy struct {
	// IgnoreStatistics evicts the oldest first, whatever was played (§3.8.2).
	IgnoreStatistics bool
}

// ByRank implements [storage.Policy].
func (p Policy) ByRank() bool {
	return !p.IgnoreStatistics
}

// Rank says how far the recipients have got (§3.8.4). Opening the page counts for
// nothing, since mail scanners do it, and so does a part of a download, which is of no use.
//
// A sending without statistics may have been played through or never, so it goes in the middle.
func (Policy) Rank(e storage.Entry) int {
	links := linksThatCount(e)
	if e.NoStatistics && len(links) > 0 {
		return Begun
	}

	var finished, begun int
	for _, link := range links {
		played := storage.Sum(link.Access.Fractions(e.Media))
		switch {
		case link.Access.Downloads > 0 || played >= playedThrough:
			finished++
		case played > 0:
			begun++
		}
	}

	switch {
	case finished == len(links):
		return Finished
	case finished+begun > 0:
		return Begun
	}
	return Unplayed
}

// linksThatCount returns the links that are not revoked. An owner who sent themselves a copy has
// seen the media already, so their link counts only if there is no other.
func linksThatCount(e storage.Entry) []storage.LinkEntry {
	var own, others []storage.LinkEntry
	for _, link := range e.Links {
		switch {
		case link.Revoked:
		case address.Owner(link.Recipient) == e.Owner:
			own = append(own, link)
		default:
			others = append(others, link)
		}
	}
	if len(others) == 0 {
		return own
	}
	return others
}

// Choose takes candidates in order until they free need bytes, and returns nil if they cannot.
// Media that several sendings share is evicted in the turn of the last of them, and no sending is
// evicted unless its media is.
func (Policy) Choose(need int64, candidates iter.Seq[storage.Candidate]) []storage.Sending {
	var victims []storage.Sending
	byMedia := map[string][]storage.Sending{}
	for c := range candidates {
		byMedia[c.MediaID] = append(byMedia[c.MediaID], c.Sending)
		if len(byMedia[c.MediaID]) < c.Sharers {
			continue
		}
		victims = append(victims, byMedia[c.MediaID]...)
		need -= c.Size
		if need <= 0 {
			return victims
		}
	}
	return nil
}

// Order returns those of an account's sendings whose eviction would make room, in the order in
// which they would be evicted. The sendings must be oldest first.
func (p Policy) Order(sendings []storage.Sending, now time.Time) []storage.Sending {
	neededMedia := map[string]bool{}
	for _, s := range sendings {
		if s.IsLive(now) || s.IsHeld(now) || s.Holder != "" {
			neededMedia[s.MediaID] = true
		}
	}
	queue := slices.DeleteFunc(slices.Clone(sendings), func(s storage.Sending) bool {
		return neededMedia[s.MediaID]
	})
	if p.ByRank() {
		slices.SortStableFunc(queue, func(a, b storage.Sending) int { return a.Rank - b.Rank })
	}
	return queue
}
