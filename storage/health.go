package storage

import (
	"cmp"
	"context"
	"log/slog"
	"sync/atomic"
	"time"

	"cmmail/internal/store/outage"
)

// health is what the last probes have found. While a service is down, nobody waits for it.
type health struct {
	catalog, blobs condition
	attached       atomic.Bool
}

type condition struct{ fault atomic.Pointer[error] }

func (c *condition) get() error {
	if fault := c.fault.Load(); fault != nil {
		return *fault
	}
	return nil
}

// set logs only what has changed.
func (c *condition) set(fault error, log *slog.Logger) {
	switch before := c.get(); {
	case fault != nil && (before == nil || outage.MayPass(before) != outage.MayPass(fault)):
		log.Error("the store is down; trying again", "error", fault)
	case fault == nil && before != nil:
		log.Info("the store is back")
	}
	c.fault.Store(&fault)
}

// Ready returns nil, or why the store cannot be used just now. It does not wait.
func (s *Store) Ready() error {
	return cmp.Or(s.health.catalog.get(), s.health.blobs.get())
}

// keepWatch gives each job a goroutine, so that a service that hangs holds up no other.
func (s *Store) keepWatch(ctx context.Context) {
	watch := func(c *condition, interval time.Duration, probe func() error) {
		s.background.Go(func() {
			for wait := interval; sleep(ctx, wait); {
				if c.set(probe(), s.log); c.get() != nil {
					wait = 250 * time.Millisecond
				} else {
					wait = interval
				}
			}
		})
	}
	if !s.opts.embedded() {
		watch(&s.health.blobs, time.Second, s.probeBlobs)
	}
	if s.shared() {
		watch(&s.health.catalog, 500*time.Millisecond, s.probeCatalog)
		s.background.Go(func() { s.keepPresent(ctx) })
	}
}

func (s *Store) probeCatalog() (err error) {
	if !s.health.attached.Load() {
		err = s.attach(false, true)
	}
	if err == nil {
		err = s.transact(s.db.View, func(t *txn) {
			t.admit()
			t.hearOthers()
		})
	}
	return outage.Of("the store", err)
}

// sleep reports whether ctx has outlasted it.
func sleep(ctx context.Context, d time.Duration) bool {
	select {
	case <-ctx.Done():
	case <-time.After(d):
	}
	return ctx.Err() == nil
}
