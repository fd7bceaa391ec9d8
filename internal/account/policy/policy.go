// Package policy works out what happens to a mail for each recipient: call [Decide]. It combines the rules, the
// rest of the configuration, the sender's CM- fields and the owner's own [Settings]. The other functions serve media
// that is stored already.
package policy

import (
	"cmp"
	"strings"
	"time"

	"cmmail/internal/app/config"
	"cmmail/storage"
)

// Quota returns how many bytes an account may have.
func Quota(cfg *config.Config, account storage.Account) int64 {
	cfg = cfg.Current()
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
	Lifetime  time.Duration
	Receipts  bool // mail the owner when links are sent
	Reminders bool // mail the owner before something expires unplayed
	Prefetch  bool // copy the links that the owner receives, before they expire
	Replies   bool // let recipients reply on a link's page
}

// DefaultsOf returns the defaults of an owner with the given settings.
func DefaultsOf(cfg *config.Config, own Settings) Defaults {
	cfg = cfg.Current()
	lifetime := valueOr(own.Lifetime, cfg.Store.Lifetime.Std())
	return Defaults{
		Lifetime:  min(lifetime, cfg.Store.MaxLifetime.Std()),
		Receipts:  valueOr(own.Receipts, cfg.Store.Receipts),
		Reminders: valueOr(own.Reminders, cfg.Store.Reminders),
		Prefetch:  valueOr(own.Prefetch, cfg.Forward.Prefetch),
		Replies:   !own.NoReplies && cfg.Reply.Quota > 0,
	}
}

func valueOr[T any](chosen *T, fallback T) T {
	if chosen == nil {
		return fallback
	}
	return *chosen
}

// Strictest returns the most privacy that any of some CM-Access values asks for. It ignores letter
// case, and values that it does not know.
func Strictest[S ~string](values ...S) storage.Privacy {
	strictest := storage.ForAnyone
	for _, value := range values {
		switch {
		case strings.EqualFold(string(value), string(storage.Sealed)):
			return storage.Sealed
		case strings.EqualFold(string(value), string(storage.ForRecipient)):
			strictest = storage.ForRecipient
		}
	}
	return strictest
}
