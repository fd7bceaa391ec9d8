package spool

import (
	"cmp"
	"regexp"

	"cmmail/internal/mail/address"
	"cmmail/internal/mail/queue"
	"cmmail/internal/mail/rewrite"
	"cmmail/storage"
)

var messageIDPattern = regexp.MustCompile(`^<[!-~]{3,250}>$`)

// NewBatch returns what the store records of a message. It has no files or shares yet.
func NewBatch(header *rewrite.Header, env *queue.Envelope) storage.Batch {
	batch := storage.Batch{
		From:    cmp.Or(header.Author(), env.From),
		Subject: header.Text("Subject"),
		ReplyTo: env.Owner,
		Created: env.Arrived.UTC(),
	}
	if id := header.Get("Message-ID"); messageIDPattern.MatchString(id) {
		batch.MessageID = id
	}
	if env.Client != nil {
		authors := address.InField(cmp.Or(header.Get("Reply-To"), header.Get("From")))
		if len(authors) > 0 {
			batch.ReplyTo = cmp.Or(authors[0], env.Owner)
		}
	}
	return batch
}
