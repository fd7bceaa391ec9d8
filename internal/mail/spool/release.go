package spool

import (
	"errors"
	"fmt"

	"cmmail/crypto"
	"cmmail/internal/mail/queue"
	"cmmail/storage"
)

// WithdrawUnused ends those links of some recipients that will never be mailed.
func (s *Spool) WithdrawUnused(entry *queue.Entry, recipients []int) {
	unused := unusedTokens(entry, recipients)
	id := entry.ID
	s.Cleanups.Do(func() bool {
		err := s.Store.Withdraw(unused)
		if errors.Is(err, storage.ErrUnavailable) {
			return false
		}
		if err != nil {
			s.Log.Error("cannot withdraw unused links; they will expire", "id", id, "error", err)
		}
		return true
	})
}

// unusedTokens returns the tokens of recipients who were bounced or got bulk, and those of the
// pieces of a presentation. If the journal has lost lines, the first two may have got their links
// in an earlier try, and so keep them.
func unusedTokens(entry *queue.Entry, recipients []int) []crypto.Token {
	if len(entry.Files) == 0 {
		return nil
	}
	var unused []crypto.Token
	for _, i := range recipients {
		state := entry.States[i]
		gotBulk := state.Status == queue.Delivered && state.Form == queue.Bulk
		gotNoLinks := (state.Status == queue.Failed || gotBulk) && !entry.LostLines
		for file, token := range entry.Tokens[i] {
			if token != "" && (gotNoLinks || entry.Covered(file)) {
				unused = append(unused, token)
			}
		}
	}
	return unused
}

// Remove removes a finished message, as soon as its sealed media has been converted. The entry
// goes before the hold, because the next start releases a hold that has no entry.
func (s *Spool) Remove(id string, env *queue.Envelope) {
	logged := false
	s.Cleanups.Do(func() bool {
		if s.LendKeys(env) {
			return false
		}
		err := s.remove(id, env)
		if err != nil && !logged && !errors.Is(err, storage.ErrUnavailable) {
			s.Log.Error("cannot clear away a finished message; will try again", "id", id, "error", err)
			logged = true
		}
		return err == nil
	})
}

func (s *Spool) remove(id string, env *queue.Envelope) error {
	removeEntry := s.Queue.Remove
	if env.Strictest() == storage.Sealed {
		removeEntry = s.Queue.Destroy
	}
	if err := removeEntry(id); err != nil {
		return fmt.Errorf("removing the queue entry: %w", err)
	}
	if len(env.Files) == 0 {
		return nil
	}
	return s.release(id, len(env.Files) > env.Layout.Media())
}

// release ends the holds on a message's media. The files that a revision added have their own.
func (s *Spool) release(id string, revised bool) error {
	if revised {
		if err := s.Store.Release(id + queue.RevisionMark); err != nil {
			return err
		}
	}
	return s.Store.Release(id)
}

// Delete removes a message whatever its state, and withdraws the links that were not delivered.
// No delivery of it may be running.
func (s *Spool) Delete(id string) error {
	s.failWaiting(id)
	if err := s.Queue.Destroy(id); err != nil {
		return fmt.Errorf("removing the queue entry: %w", err)
	}
	s.Log.Info("deleted by the operator", "id", id)
	return s.release(id, true)
}

func (s *Spool) failWaiting(id string) {
	entry, err := s.Queue.Open(id)
	if err != nil {
		return // A damaged entry can be deleted too.
	}
	defer entry.Close()
	for _, i := range queue.StillWaiting(entry.States) {
		entry.States[i].Status = queue.Failed
	}
	if err := s.Queue.Save(entry, entry.Everyone()); err != nil {
		s.Log.Warn("cannot write to the journal", "id", id, "error", err)
	}
	s.WithdrawUnused(entry, entry.Everyone())
}
