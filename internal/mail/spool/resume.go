package spool

import (
	"cmmail/internal/mail/queue"
	"cmmail/storage"
)

// Resume opens a message from an earlier run, before any delivery of it begins. It brings the
// journal and the message's links in step with each other.
func (s *Spool) Resume(id string) (*queue.Entry, error) {
	entry, err := s.Queue.Open(id)
	if err != nil {
		return nil, err
	}
	if entry.DamagedLines > 0 {
		s.Log.Error("the journal is damaged; a recipient may get the mail twice", "id", id, "lines", entry.DamagedLines)
	}
	if entry.HasUncheckedLines {
		if err := s.Queue.RewriteJournal(id); err != nil {
			s.Log.Warn("cannot rewrite the journal; going on with it as it is", "id", id, "error", err)
		}
	}
	s.settleWithdrawn(entry)
	s.WithdrawUnused(entry, entry.Everyone())
	return entry, nil
}

// settleWithdrawn finds the recipients whose final line the journal has lost, and whose links were
// withdrawn because of that line. Another try would mail them links that do not work.
func (s *Spool) settleWithdrawn(entry *queue.Entry) {
	var settled []int
	for _, i := range queue.StillWaiting(entry.States) {
		if s.wasWithdrawn(entry, i) {
			entry.States[i].Status = queue.Settled
			settled = append(settled, i)
			s.Log.Warn("the journal has lost that a recipient got bulk or was bounced; not trying again",
				"id", entry.ID, "to", entry.Recipients[i].Address)
		}
	}
	if len(settled) == 0 {
		return
	}
	if err := s.Queue.Save(entry, settled); err != nil {
		s.Log.Warn("cannot write to the journal", "id", entry.ID, "error", err)
	}
}

// wasWithdrawn reports whether [Spool.WithdrawUnused] has ended a recipient's links. In doubt it
// has not, so that the recipient is tried.
func (s *Spool) wasWithdrawn(entry *queue.Entry, recipient int) bool {
	if !entry.HasLinks(recipient) {
		return false
	}
	// These are never pieces of a presentation, whose links are withdrawn in any case.
	linked := entry.LinkedFiles(recipient)
	if len(linked) == 0 {
		return false
	}
	link, err := s.Store.Resolve(entry.TokenFor(recipient, linked[len(linked)-1]))
	if err != nil {
		return false
	}
	// The end of a hold ends links for the same reason, and says nothing of the recipient.
	return link.Ended == storage.Undelivered && link.Sending.Holder != ""
}
