package spool

import (
	"iter"

	"cmmail/internal/mail/queue"
	"cmmail/storage"
)

// QueuedFiles yields the files of the queued messages, for a repair of the catalog. It passes over
// what does not read, which [queue.Queue.Check] names.
func QueuedFiles(q *queue.Queue) iter.Seq[storage.QueuedFile] {
	return func(yield func(storage.QueuedFile) bool) {
		ids, _ := q.IDs()
		for _, id := range ids {
			for _, file := range filesOf(q, id) {
				if !yield(file) {
					return
				}
			}
		}
	}
}

func filesOf(q *queue.Queue, id string) []storage.QueuedFile {
	entry, err := q.Open(id)
	if err != nil {
		return nil
	}
	defer entry.Close()
	header, err := entry.Header()
	if err != nil {
		return nil
	}
	batch := NewBatch(header, &entry.Envelope)

	var files []storage.QueuedFile
	for i, file := range entry.Files {
		queued := storage.QueuedFile{Type: file.Type, Sending: storage.Sending{
			ID:        file.Sending,
			Name:      file.Name,
			Size:      file.Size,
			From:      batch.From,
			Subject:   batch.Subject,
			ReplyTo:   batch.ReplyTo,
			MessageID: batch.MessageID,
			Created:   batch.Created,
			Holder:    id,
		}}
		addRecipients(&queued, entry, i)
		files = append(files, queued)
	}
	return files
}

// addRecipients notes what each recipient has of a file, and still needs.
func addRecipients(queued *storage.QueuedFile, entry *queue.Entry, file int) {
	for i, recipient := range entry.Recipients {
		decision := entry.DecisionFor(i)
		waits := entry.States[i].Status == queue.Waiting
		if waits && getsAttached(&entry.Envelope, i, file) {
			queued.NeedsBulk = true
		}
		if file >= len(entry.Tokens[i]) || entry.Tokens[i][file] == "" {
			continue
		}

		// A sending that no link is known to belong to gets the terms that promise the most.
		isLonger := decision.Expires.IsZero() || decision.Expires.After(queued.Sending.Expires)
		if len(queued.Links) == 0 || (isLonger && !queued.Sending.Expires.IsZero()) {
			queued.Sending.Expires = decision.Expires
			queued.Sending.FixedExpiry = decision.FixedExpiry
		}
		queued.Sending.NoStatistics = queued.Sending.NoStatistics || decision.NoStatistics

		link := storage.QueuedLink{
			Token:     entry.Tokens[i][file],
			Recipient: recipient.Address,
			Owner:     decision.Account.Owner,
			Privacy:   decision.Privacy,
			Waits:     waits && !entry.Covered(file),
		}
		if entry.Decisions != nil {
			link.Share = new(newShare(&entry.Envelope, decision))
		}
		if !decision.Account.Received {
			link.WrittenAs = entry.WrittenAs(i)
		}
		queued.Links = append(queued.Links, link)
	}
}

// getsAttached reports whether a recipient's copy is sure to have a file inside.
func getsAttached(env *queue.Envelope, recipient, file int) bool {
	decision := env.DecisionFor(recipient)
	switch {
	case decision.Keeps():
		return file < len(env.AsSent().Files)
	case file >= len(env.Attached()):
		return false
	}
	return env.TokenFor(recipient, file) == "" || (decision.Bulk && decision.Privacy == storage.ForAnyone)
}
