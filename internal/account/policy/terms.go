package policy

import (
	"time"

	"cmmail/internal/app/config"
	"cmmail/internal/text/units"
	"cmmail/storage"
)

// A reminder comes a third of the lifetime before the expiry, but no earlier than maxReminderLead.
// With less than minReminderLead there is no time to act on it, so none is sent.
const (
	maxReminderLead = 3 * units.Day
	minReminderLead = time.Minute
)

// Terms say until when a sending is promised, and when its owner is reminded of that.
type Terms struct {
	Expires  time.Time // zero if it never does
	RemindAt time.Time // zero for no reminder
}

// Lasting returns the terms of a lifetime that starts now.
//
// Dates in mail have whole seconds. The expiry is rounded up, so that the promise is kept. If the
// lifetime is zero or less it is rounded down, so that the sending has expired at once.
func Lasting(now time.Time, lifetime time.Duration) Terms {
	if lifetime <= 0 {
		return Terms{Expires: now.UTC().Truncate(time.Second)}
	}
	expires := now.Add(lifetime + time.Second - 1).UTC().Truncate(time.Second)
	lead := min(maxReminderLead, lifetime/3)
	if lead < minReminderLead {
		return Terms{Expires: expires}
	}
	return Terms{Expires: expires, RemindAt: expires.Add(-lead)}
}

// Capped returns the terms for a wanted expiry, as far as the maximum lifetime allows.
func Capped(cfg *config.Config, now, wanted time.Time) Terms {
	return Lasting(now, min(wanted.Sub(now), cfg.Current().Store.MaxLifetime.Std()))
}

// receivedTerms returns the terms of media that comes in for one of our users.
func receivedTerms(cfg *config.Config, now time.Time) Terms {
	lifetime := cfg.Incoming.Lifetime.Std()
	if lifetime <= 0 {
		return Terms{}
	}
	return Lasting(now, lifetime)
}

// Extend makes a sending last longer by the given time, as far as the maximum lifetime allows.
// The time counts from its expiry, or from now if that has passed.
func Extend(cfg *config.Config, store *storage.Store, s storage.Sending, by time.Duration, now time.Time) error {
	remaining := max(0, s.Expires.Sub(now))
	terms := Capped(cfg, now, now.Add(remaining).Add(by))
	return store.Extend(s.ID, terms.Expires, terms.RemindAt)
}

// The states of a sending.
const (
	Live       = "live"       // before its expiry
	Held       = "held"       // past its expiry, but a mailbox has its base message, or a live reply quotes it
	Expendable = "expendable" // past its expiry, and evicted when room is needed
)

// State returns a sending's state.
func State(s storage.Sending, now time.Time) string {
	switch {
	case s.IsLive(now):
		return Live
	case s.IsHeld(now):
		return Held
	}
	return Expendable
}
