package spool

import (
	"errors"
	"fmt"
	"io/fs"
	"slices"

	"cmmail/crypto"
	"cmmail/internal/mail/queue"
	"cmmail/storage"
)

// A Draft is a queue entry that is being written, and the media that was stored for it.
// Write takes the message's skeleton. Defer Close.
type Draft struct {
	ID string

	spool     *Spool
	file      *queue.Draft
	hasMedia  bool
	committed bool
}

// NewDraft starts a new message.
func (s *Spool) NewDraft() (*Draft, error) {
	file, err := s.Queue.NewDraft()
	if err != nil {
		return nil, fmt.Errorf("starting a queue entry: %w", err)
	}
	return &Draft{ID: file.ID, spool: s, file: file}, nil
}

// Revise starts a draft that has an entry's skeleton, and whose Commit replaces the entry.
func (s *Spool) Revise(entry *queue.Entry) (*Draft, error) {
	file, err := s.Queue.Revise(entry)
	if errors.Is(err, fs.ErrExist) {
		// The draft of an earlier try stays until the store is back to undo it.
		return nil, fmt.Errorf("%w: the store %w", err, storage.ErrUnavailable)
	}
	if err != nil {
		return nil, fmt.Errorf("copying the queue entry: %w", err)
	}
	return &Draft{ID: file.ID, spool: s, file: file}, nil
}

func (d *Draft) Write(p []byte) (int, error) {
	return d.file.Write(p)
}

// Stored is the outcome of [Draft.AddFiles].
type Stored struct {
	// Added is the bytes that the first share's account did not have before.
	Added int64
	// Shortage is set if an account had no room. Its recipients have no links, and get bulk.
	Shortage *storage.Shortage
}

// AddFiles stores a batch under the draft's hold, and appends its files and their links to the
// envelope. If no account has room, or if any lacks it and allOrNone is set, it stores nothing
// and the error is a [*storage.Shortage].
func (d *Draft) AddFiles(env *queue.Envelope, batch storage.Batch, allOrNone bool) (Stored, error) {
	d.hasMedia = true
	if err := d.file.Announce(); err != nil {
		return Stored{}, fmt.Errorf("syncing the queue's folder: %w", err)
	}
	batch.Holder = d.ID
	grants, err := d.spool.Store.Commit(batch)
	if err != nil {
		return Stored{}, fmt.Errorf("storing the media: %w", err)
	}

	shortage := firstShortage(grants)
	sendings := sendingsForBulk(batch.Shares, grants)
	if shortage != nil && (allOrNone || sendings == nil) {
		if err := d.spool.Store.Abort(d.ID); err != nil {
			return Stored{}, fmt.Errorf("erasing media for which there is no room: %w", err)
		}
		return Stored{}, shortage
	}

	addTokens(env, batch.Shares, grants)
	for i, file := range batch.Files {
		env.Files = append(env.Files, queue.File{
			Sending: sendings[i],
			Name:    file.Name,
			Type:    file.Type,
			Size:    file.Size(),
		})
	}
	return Stored{Added: grants[0].Added, Shortage: shortage}, nil
}

func firstShortage(grants []storage.Grant) *storage.Shortage {
	i := slices.IndexFunc(grants, func(grant storage.Grant) bool { return grant.Full != nil })
	if i < 0 {
		return nil
	}
	return grants[i].Full
}

// sendingsForBulk returns a sending of each file from which bulk can be read, or nil if no share
// was granted. It prefers open ones, because the server has no key to sealed media.
func sendingsForBulk(shares []storage.Share, grants []storage.Grant) []string {
	var private []string
	for i, grant := range grants {
		switch {
		case grant.Sendings == nil:
		case shares[i].Privacy == storage.ForAnyone:
			return grant.Sendings
		case private == nil:
			private = grant.Sendings
		}
	}
	return private
}

// addTokens gives each recipient of the envelope the tokens that were granted to them.
func addTokens(env *queue.Envelope, shares []storage.Share, grants []storage.Grant) {
	if env.Tokens == nil {
		env.Tokens = make([][]crypto.Token, len(env.Recipients))
	}
	indexOf := map[string]int{}
	for i, recipient := range env.Recipients {
		indexOf[recipient.Address] = i
	}
	for share, grant := range grants {
		for n, tokens := range grant.Tokens {
			i := indexOf[shares[share].Recipients[n]]
			env.Tokens[i] = append(env.Tokens[i], tokens...)
		}
	}
}

// Commit makes the entry durable. From then on the message counts as accepted.
func (d *Draft) Commit(env *queue.Envelope) error {
	if err := d.file.Commit(env); err != nil {
		return fmt.Errorf("writing the queue entry: %w", err)
	}
	d.committed = true
	return nil
}

// Close undoes a draft that was not committed. Its file goes last, because that is what tells
// the next start to erase the media.
func (d *Draft) Close() {
	if d.committed {
		return
	}
	d.file.Abandon()
	d.spool.Cleanups.Do(func() bool {
		if d.file.Withdraw() != nil {
			return false
		}
		if d.hasMedia && d.spool.Store.Abort(d.ID) != nil {
			return false
		}
		return d.file.Discard() == nil
	})
}
