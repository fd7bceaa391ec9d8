package expiry

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"slices"
	"time"

	"cmmail/storage"
)

// A Sweeper does what the passing of time calls for.
type Sweeper struct {
	Store *storage.Store
	// Delete evicts media as soon as it is expendable, and not only when room is needed.
	Delete bool
	// Remind, if set, tells an owner of what is about to expire unplayed.
	Remind func(owner string, unplayed []storage.Entry) error
	Log    *slog.Logger
}

// Run sweeps every second until ctx ends. With nothing due, a sweep reads a few
// keys and writes nothing.
func (s *Sweeper) Run(ctx context.Context) {
	every(ctx, time.Second, s.Log, "cannot sweep the store", leading(s.Store, "sweep", s.sweep))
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

// sweep sends the reminders that are due, expires, and evicts what must go now.
func (s *Sweeper) sweep() error {
	err := errors.Join(s.Store.Expire(), s.remind())
	if s.Delete {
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
	unplayed := slices.DeleteFunc(slices.Clone(entries), func(e storage.Entry) bool { return (Policy{}).Rank(e) != Unplayed || e.Keepers > 0 })
	if len(unplayed) > 0 && s.Remind != nil {
		if err := s.Remind(owner, unplayed); err != nil {
			return err
		}
	}
	return s.Store.Reminded(entries)
}
