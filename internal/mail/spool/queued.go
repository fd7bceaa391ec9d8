package spool

import (
	"cmp"
	"iter"

	"cmmail/internal/mail/address"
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
			Expires:   entry.Expires,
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
		waits := entry.States[i].Status == queue.Waiting
		getsBulk := !entry.HasLinks(i) || (entry.Form == queue.Bulk && entry.PrivacyOf(i) == storage.ForAnyone)
		if waits && getsBulk && file < len(entry.Attached()) {
			queued.NeedsBulk = true
		}
		if file >= len(entry.Tokens[i]) {
			continue
		}
		queued.Links = append(queued.Links, storage.QueuedLink{
			Token:     entry.Tokens[i][file],
			Recipient: recipient.Address,
			Owner:     cmp.Or(entry.Owner, address.Owner(recipient.Address)),
			Privacy:   entry.PrivacyOf(i),
			Waits:     waits && !entry.Covered(file),
		})
	}
}
