// Package spool keeps the mail queue and the media store in step.
//
// A queued message has its text in the queue and its media in the store, which keeps that media
// under a hold named by the queue id. The two cannot change in one transaction, so every change is
// made in an order from which [Spool.Recover] can finish or undo it after a crash.
//
// Use a [Draft] to add or revise a message, and [Spool.Remove] when it has left.
package spool

import (
	"errors"
	"fmt"
	"log/slog"

	"cmmail/internal/mail/queue"
	"cmmail/internal/media/rendition"
	"cmmail/storage"
)

// A Spool is a queue and the store that has its media.
type Spool struct {
	Queue *queue.Queue
	Store *storage.Store
	// Library is nil in a process that converts nothing.
	Library *rendition.Library
	Log     *slog.Logger

	Cleanups Cleanups
}

// Recover erases the media of mail that was never accepted, and releases that of mail that has
// left. It returns the ids of the queued messages. While the store is down, its part of the work
// is left to [Cleanups].
func (s *Spool) Recover() ([]string, error) {
	queued, drafts, err := s.Queue.Recover()
	if err != nil {
		return nil, err
	}
	err = s.Store.FollowRotation(func() error {
		_, err := s.Queue.Rekey()
		return err
	})
	if err != nil {
		return nil, fmt.Errorf("following a rotation of the key: %w", err)
	}

	// A draft leaves the list once it is undone, because a new draft may then take its name.
	reconcile := func() error {
		for len(drafts) > 0 {
			if err := s.undoDraft(drafts[0]); err != nil {
				return err
			}
			drafts = drafts[1:]
		}
		return s.releaseStrayHolds()
	}
	err = reconcile()
	if errors.Is(err, storage.ErrUnavailable) {
		s.Cleanups.Do(func() bool { return reconcile() == nil })
		return queued, nil
	}
	return queued, err
}

func (s *Spool) undoDraft(id string) error {
	if err := s.Store.Abort(id); err != nil {
		return fmt.Errorf("erasing the media of draft %s: %w", id, err)
	}
	return s.Queue.DropDraft(id)
}

// releaseStrayHolds ends the holds that no queue entry has.
func (s *Spool) releaseStrayHolds() error {
	holders, err := s.Store.Holders()
	if err != nil {
		return fmt.Errorf("listing the holds on media: %w", err)
	}
	for _, id := range holders {
		if s.Queue.Has(id) {
			continue
		}
		if err := s.Store.Release(id); err != nil {
			return fmt.Errorf("releasing the media of %s: %w", id, err)
		}
	}
	return nil
}
