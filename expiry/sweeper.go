package expiry

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"time"

	"cmmail/internal/config"
	"cmmail/internal/rules"
	"cmmail/internal/units"
	"cmmail/storage"
)

// A Sweeper does what the passing of time calls for.
type Sweeper struct {
	Config *config.Config
	Store  *storage.Store
	Log    *slog.Logger
	// Tell mails an owner, and leads them to their outbox.
	Tell func(owner, subject, text string) error
}

// Run sweeps every second until ctx ends. With nothing due, a sweep reads a few
// keys and writes nothing.
func (s *Sweeper) Run(ctx context.Context) {
	every(ctx, time.Second, s.Log, "cannot sweep the store", leading(s.Store, "sweep", s.Sweep))
}

// leading has a job done by one node only. The store itself says when it is down.
func leading(store *storage.Store, name string, job func() error) func() error {
	return func() error {
		if store.Ready() != nil {
			return nil
		}
		if leads, err := store.Leads(name); !leads {
			return err
		}
		return job()
	}
}

// every repeats a job, and logs a failure only when it differs from the last.
func every(ctx context.Context, interval time.Duration, log *slog.Logger, complaint string, job func() error) {
	for last := ""; ; {
		if err := job(); err == nil {
			last = ""
		} else if err.Error() != last && ctx.Err() == nil {
			last = err.Error()
			log.Error(complaint, "error", err)
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(interval):
		}
	}
}

// Sweep sends the reminders that are due, expires, and evicts what must go now.
func (s *Sweeper) Sweep() error {
	err := errors.Join(s.Store.Expire(), s.remind())
	if s.Config.Store.AfterExpiry == "delete" {
		err = errors.Join(err, s.Store.EvictAll(func(storage.Sending) error { return nil }))
	}
	return errors.Join(err, s.Store.KeepDiskFloor())
}

// remind sends each owner one mail about what is about to expire unplayed.
func (s *Sweeper) remind() error {
	due, err := s.Store.Reminders()
	byOwner := map[string][]storage.Entry{}
	for _, e := range due {
		byOwner[e.Owner] = append(byOwner[e.Owner], e)
	}
	for owner, entries := range byOwner {
		err = cmp.Or(err, s.remindOwner(owner, entries))
	}
	return err
}

func (s *Sweeper) remindOwner(owner string, entries []storage.Entry) error {
	settings, err := s.Store.Settings(owner)
	if err != nil {
		return err
	}
	var list strings.Builder
	for _, e := range entries {
		if (Policy{}).Rank(e) == Unplayed && e.Keepers == 0 {
			fmt.Fprintf(&list, "  %s (%s), until %s\n    in: %s\n", e.Name, units.Size(e.Size), units.Date(e.Expires), cmp.Or(e.Subject, "(no subject)"))
		}
	}
	if list.Len() > 0 && rules.DefaultsOf(s.Config, settings).Reminders {
		text := "Nobody has played or downloaded this yet, and it expires soon:\n\n" + list.String() +
			"\nAfter that it may be deleted. To keep it longer, extend it in your outbox."
		if err := s.Tell(owner, "Not played yet, and expiring soon", text); err != nil {
			return err
		}
	}
	return s.Store.Reminded(entries)
}
