// Package policy works out what applies to an owner, from the configuration and
// their own settings.
package policy

import (
	"cmp"
	"slices"
	"strings"
	"time"

	"cmmail/internal/app/config"
	"cmmail/internal/mail/address"
	"cmmail/internal/text/units"
	"cmmail/storage"
)

// Quota returns the bytes that an account may have.
func Quota(cfg *config.Config, account storage.Account) int64 {
	if account.Replies {
		return int64(cfg.Reply.Quota)
	}
	if account.Received {
		return int64(cfg.Incoming.Quota)
	}
	return int64(cmp.Or(cfg.Store.Quotas[account.Owner], cfg.Store.Quota))
}

// Defaults are an owner's settings, with the configuration filling the gaps.
type Defaults struct {
	Lifetime            time.Duration
	Receipts, Reminders bool
	Prefetch, Replies   bool
}

// DefaultsOf returns the defaults of an owner with the given settings.
func DefaultsOf(cfg *config.Config, own Settings) Defaults {
	return Defaults{
		Lifetime:  min(*cmp.Or(own.Lifetime, new(cfg.Store.Lifetime.Std())), cfg.Store.MaxLifetime.Std()),
		Receipts:  *cmp.Or(own.Receipts, &cfg.Store.Receipts),
		Reminders: *cmp.Or(own.Reminders, &cfg.Store.Reminders),
		Prefetch:  *cmp.Or(own.Prefetch, &cfg.Forward.Prefetch),
		Replies:   !own.NoReplies && cfg.Reply.Quota > 0,
	}
}

// Privacy returns who may use the links that an owner sends to a recipient, unless the mail says.
func Privacy(cfg *config.Config, owner, recipient string) storage.Privacy {
	of := func(modes map[string]string, addr string) string {
		return cmp.Or(modes[address.Owner(addr)], modes[address.Domain(addr)])
	}
	return Strictest(of(cfg.Access.Owners, owner), of(cfg.Access.Domains, recipient))
}

// Strictest returns the most privacy that any of some CM-Access values asks for.
func Strictest[S ~string](values ...S) storage.Privacy {
	for _, privacy := range []storage.Privacy{storage.Sealed, storage.ForRecipient} {
		if slices.ContainsFunc(values, func(value S) bool { return strings.EqualFold(string(value), string(privacy)) }) {
			return privacy
		}
	}
	return storage.ForAnyone
}

// Terms are the dates of a promise.
type Terms struct {
	Expires  time.Time
	RemindAt time.Time // zero for no reminder
}

// Capped returns the terms for a wanted expiry, which the maximum lifetime caps.
// Mail gives whole seconds, so it rounds: up, unless nothing is promised at all.
func Capped(cfg *config.Config, now, wanted time.Time) Terms {
	return Lasting(now, min(wanted.Sub(now), cfg.Store.MaxLifetime.Std()))
}

// Lasting returns the terms of a lifetime that starts now.
func Lasting(now time.Time, lifetime time.Duration) Terms {
	if lifetime <= 0 {
		return Terms{Expires: now.UTC().Truncate(time.Second)}
	}
	terms := Terms{Expires: now.Add(lifetime + time.Second - 1).UTC().Truncate(time.Second)}
	// A reminder must leave time to act on it.
	if lead := min(3*units.Day, lifetime/3); lead >= time.Minute {
		terms.RemindAt = terms.Expires.Add(-lead)
	}
	return terms
}

// Received returns the terms of media that comes in for one of our users.
func Received(cfg *config.Config, now time.Time) Terms {
	if lifetime := cfg.Incoming.Lifetime.Std(); lifetime > 0 {
		return Lasting(now, lifetime)
	}
	return Terms{}
}

// The states of a sending.
const (
	Live       = "live"
	Held       = "held" // past its expiry, but a mailbox keeps a base message of it, or a live reply quotes it
	Expendable = "expendable"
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

// Extend makes a sending last longer by the given time, counted from its expiry or
// from now, as far as the maximum lifetime allows.
func Extend(cfg *config.Config, store *storage.Store, s storage.Sending, by time.Duration, now time.Time) error {
	terms := Capped(cfg, now, now.Add(max(0, s.Expires.Sub(now))).Add(by))
	return store.Extend(s.ID, terms.Expires, terms.RemindAt)
}
