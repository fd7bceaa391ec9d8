// Package expiry decides what is deleted, and when (thesis §3.8).
//
// The promise to recipients is that a link works at least until the date in the
// mail, unless its sender withdraws it. After that date media is expendable: it
// still plays, and goes when room is needed, in the order of the [Policy]. The
// [Sweeper] does what depends on the clock, and the [Watcher] what depends on the
// users' mailboxes.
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
	Begun
	Unplayed
)

// playedThrough allows for credits that are skipped, and a last report that is lost.
const playedThrough = 0.9

// Policy is the order of eviction. It is a pure function of its arguments.
type Policy struct {
	// IgnoreStatistics evicts the oldest first, whatever was played (§3.8.2).
	IgnoreStatistics bool
}

// ByRank implements [storage.Policy].
func (p Policy) ByRank() bool { return !p.IgnoreStatistics }

// Rank says how far the recipients have got (§3.8.4). Opening the page counts for
// nothing, since scanners do it.
func (Policy) Rank(e storage.Entry) int {
	links := slices.DeleteFunc(slices.Clone(e.Links), func(l storage.LinkEntry) bool { return l.Revoked })
	// Those who send themselves a copy have seen it already.
	if others := slices.DeleteFunc(slices.Clone(links), func(l storage.LinkEntry) bool { return address.Owner(l.Recipient) == e.Owner }); len(others) > 0 {
		links = others
	}
	finished, begun := 0, 0
	for _, link := range links {
		switch played := storage.Sum(link.Access.Fractions(e.Media)); {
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

// Choose takes candidates in order until they free need bytes. Media that several
// sendings share goes in the turn of the last of them, and no sending goes unless
// its media does.
func (Policy) Choose(need int64, candidates iter.Seq[storage.Candidate]) (victims []storage.Sending) {
	waiting := map[string][]storage.Sending{}
	for c := range candidates {
		waiting[c.MediaID] = append(waiting[c.MediaID], c.Sending)
		if len(waiting[c.MediaID]) < c.Sharers {
			continue
		}
		victims = append(victims, waiting[c.MediaID]...)
		if need -= c.Size; need <= 0 {
			return victims
		}
	}
	return nil
}

// Order returns those of an account's sendings whose going would make room, in the order of their
// turns. The sendings must be oldest first.
func (p Policy) Order(sendings []storage.Sending, now time.Time) []storage.Sending {
	needed := map[string]bool{}
	for _, s := range sendings {
		needed[s.MediaID] = needed[s.MediaID] || s.IsLive(now) || s.IsHeld(now) || s.Holder != ""
	}
	queue := slices.DeleteFunc(slices.Clone(sendings), func(s storage.Sending) bool { return needed[s.MediaID] })
	if p.ByRank() {
		slices.SortStableFunc(queue, func(a, b storage.Sending) int { return a.Rank - b.Rank })
	}
	return queue
}
