// Package mta accepts mail, queues it, and delivers it with links or in bulk.
//
// A message goes through the files in this order: listener.go (who may send what
// to whom), accept.go (split it and make it durable), schedule.go (when and where
// to try), attempt.go (one try), settle.go (what follows from it), bounce.go.
package mta

import (
	"context"
	"fmt"
	"log/slog"
	"path/filepath"
	"slices"
	"time"

	"cmmail/internal/config"
	"cmmail/internal/queue"
	"cmmail/storage"
)

// An MTA is one queue and the work on it.
type MTA struct {
	cfg   *config.Config
	store *storage.Store
	queue *queue.Queue
	log   *slog.Logger

	dialer   *dialer
	schedule *schedule
	backlog  []string // what the queue held at start-up
}

// New opens the queue and finishes what a crash interrupted. Nothing is delivered
// before [MTA.Run].
func New(cfg *config.Config, store *storage.Store, log *slog.Logger) (*MTA, error) {
	q, err := queue.Open(filepath.Join(cfg.DataDir, "queue"), store.Key())
	if err != nil {
		return nil, fmt.Errorf("opening the queue: %w", err)
	}
	m := &MTA{cfg: cfg, store: store, queue: q, log: log, dialer: newDialer(cfg)}
	m.schedule = newSchedule(m.dialer, m.attempt)
	if err := m.recover(); err != nil {
		return nil, fmt.Errorf("recovering the queue: %w", err)
	}
	return m, nil
}

// recover brings the store in line with the queue. Media of mail that was never
// accepted is erased, and media of mail that has left is released.
func (m *MTA) recover() (err error) {
	if err := m.queue.Recover(m.store.Abort); err != nil {
		return err
	}
	if m.backlog, err = m.queue.IDs(); err != nil {
		return err
	}
	slices.Sort(m.backlog)
	holders, err := m.store.Holders()
	for _, id := range holders {
		if _, queued := slices.BinarySearch(m.backlog, id); !queued && err == nil {
			err = m.store.Release(id)
		}
	}
	return err
}

// Run delivers until ctx ends, starting at once with all that is queued. It then
// gives transactions in flight a moment to finish.
func (m *MTA) Run(ctx context.Context) {
	m.schedule.start()
	defer m.schedule.stop()
	for unread := m.backlog; ; {
		unread = slices.DeleteFunc(unread, func(id string) bool { return ctx.Err() != nil || m.resume(id) })
		select {
		case <-ctx.Done():
			return
		case <-time.After(m.cfg.Delivery.RetryMin.Std()):
		}
	}
}
