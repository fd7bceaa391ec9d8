package expiry

import (
	"context"
	"errors"
	"log/slog"
	"time"

	"cmmail/storage"
)

// A Sweeper expires sendings when their time comes, reminds their owners beforehand, and keeps
// some of the disk free.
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
	job := periodicJob{name: "sweep", interval: time.Second, failure: "cannot sweep the store", do: s.sweep}
	job.run(ctx, s.Store, s.Log)
}

// sweep does all that is due. A step that fails does not stop the others.
func (s *Sweeper) sweep() error {
	errs := []error{s.Store.Expire()}
	errs = append(errs, s.remind())
	if s.Delete {
		errs = append(errs, s.Store.EvictAll(func(storage.Sending) error { return nil }))
	}
	errs = append(errs, s.Store.KeepDiskFloor())
	return errors.Join(errs...)
}

// remind sends each owner one mail about what is about to expire unplayed. It goes on after a
// failure, and returns the first.
func (s *Sweeper) remind() error {
	due, firstErr := s.Store.Reminders()
	byOwner := map[string][]storage.Entry{}
	for _, entry := range due {
		byOwner[entry.Owner] = append(byOwner[entry.Owner], entry)
	}
	for owner, entries := range byOwner {
		if err := s.remindOwner(owner, entries); err != nil && firstErr == nil {
			firstErr = err
		}
	}
	return firstErr
}

func (s *Sweeper) remindOwner(owner string, due []storage.Entry) error {
	var unplayed []storage.Entry
	for _, entry := range due {
		// What a mailbox holds outlasts its expiry, and needs no reminder.
		if (Policy{}).Rank(entry) == Unplayed && entry.Keepers <= 0 {
			unplayed = append(unplayed, entry)
		}
	}
	if len(unplayed) > 0 && s.Remind != nil {
		if err := s.Remind(owner, unplayed); err != nil {
			return err
		}
	}
	return s.Store.Reminded(due)
}
