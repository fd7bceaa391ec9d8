package spool

import (
	"cmp"
	"errors"
	"fmt"
	"io"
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

// ReadBack passes what was written to read. The draft can then only be closed.
func (d *Draft) ReadBack(read func(io.ReaderAt) error) error {
	return d.file.ReadBack(read)
}

// Stored is the outcome of [Draft.AddFiles].
type Stored struct {
	// Added is the bytes that the sender's account did not have before.
	Added int64
	// Shortage is set if an account had no room. Its recipients get the files attached.
	Shortage *storage.Shortage
}

// AddFiles stores a batch under the draft's hold, and appends its files and their links to the
// envelope. mayAttach is [Offer.MayAttach]. If any other recipient's account has no room, it stores
// nothing and the error is a [*storage.Shortage].
func (d *Draft) AddFiles(env *queue.Envelope, batch storage.Batch, mayAttach func(recipient int) bool) (Stored, error) {
	d.hasMedia = true
	if err := d.file.Announce(); err != nil {
		return Stored{}, fmt.Errorf("syncing the queue's folder: %w", err)
	}
	batch.Holder = d.ID
	grants, err := d.spool.Store.Commit(batch)
	if err != nil {
		return Stored{}, fmt.Errorf("storing the media: %w", err)
	}

	indexOf := map[string]int{}
	for i, recipient := range env.Recipients {
		indexOf[recipient.Address] = i
	}
	needsLinks := func(to string) bool { return !mayAttach(indexOf[to]) }
	if shortage := fatalShortage(batch.Shares, grants, needsLinks); shortage != nil {
		if err := d.spool.Store.Abort(d.ID); err != nil {
			return Stored{}, fmt.Errorf("erasing media for which there is no room: %w", err)
		}
		return Stored{}, shortage
	}

	addTokens(env, batch, grants, indexOf)
	for i, file := range batch.Files {
		env.Files = append(env.Files, queue.File{
			Sending: sendingForBulk(batch.Shares, grants, i),
			Name:    file.Name,
			Type:    file.Type,
			Size:    file.Size(),
		})
	}
	var stored Stored
	for i, grant := range grants {
		stored.Shortage = cmp.Or(stored.Shortage, grant.Full)
		if batch.Shares[i].Account == (storage.Account{Owner: env.Owner}) {
			stored.Added += grant.Added
		}
	}
	return stored, nil
}

// fatalShortage returns the shortage of a share that has a recipient who needs links, or nil. It
// prefers one that no waiting can end.
func fatalShortage(shares []storage.Share, grants []storage.Grant, needsLinks func(string) bool) *storage.Shortage {
	var first *storage.Shortage
	for i, grant := range grants {
		if grant.Full == nil || !slices.ContainsFunc(shares[i].Recipients, needsLinks) {
			continue
		}
		if grant.Full.Whole > grant.Full.Quota {
			return grant.Full
		}
		first = cmp.Or(first, grant.Full)
	}
	return first
}

// sendingForBulk returns a sending from which a file can be read for bulk. It prefers the least
// private, because the server has no key to sealed media.
func sendingForBulk(shares []storage.Share, grants []storage.Grant, file int) string {
	for _, privacy := range []storage.Privacy{storage.ForAnyone, storage.ForRecipient, storage.Sealed} {
		for i, grant := range grants {
			if shares[i].Privacy == privacy && grant.Sendings != nil && grant.Sendings[file] != "" {
				return grant.Sendings[file]
			}
		}
	}
	return ""
}

// addTokens gives each recipient of the envelope the tokens that were granted to them, and empty
// ones for the other files. Whoever has no room for a message's first files has no tokens at all.
func addTokens(env *queue.Envelope, batch storage.Batch, grants []storage.Grant, indexOf map[string]int) {
	if env.Tokens == nil {
		env.Tokens = make([][]crypto.Token, len(env.Recipients))
	}
	for i := range env.Recipients {
		if env.MayGetLinks(i) {
			env.Tokens[i] = append(env.Tokens[i], make([]crypto.Token, len(batch.Files))...)
		}
	}
	first := len(env.Files)
	for share, grant := range grants {
		for n, to := range batch.Shares[share].Recipients {
			switch i := indexOf[to]; {
			case grant.Full == nil:
				copy(env.Tokens[i][first:], grant.Tokens[n])
			case first == 0:
				env.Tokens[i] = nil
			}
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
