package storage

import (
	"errors"
	"slices"

	"cmmail/crypto"
)

// A commit is a batch on its way into the catalog.
type commit struct {
	Batch
	store *Store

	// sealedFiles take the place of Files for a sealed share.
	sealedFiles []File
	// storedTwice says that some shares are sealed and some are not, so each file is stored twice.
	storedTwice bool
	// uploads are all the new blobs that the shares may use.
	uploads []*Upload
	// damaged has the ids of stored copies that must not be used again.
	damaged map[string]bool
	// keys has the key of each media that the commit has used so far, by media id.
	keys map[string]*crypto.Key
	// grants has the outcome of each share, as far as the commit has come.
	grants []Grant
}

// Commit durably stores a batch, and returns a grant for each share. A file that
// an account already has is not stored again. Expendable media is evicted to make
// room, but only if that makes enough.
//
// A large batch with a holder takes several transactions, so that it keeps nobody waiting. After an
// error or a crash, [Store.Abort] erases whatever is left of it.
func (s *Store) Commit(b Batch) ([]Grant, error) {
	if b.Created.IsZero() {
		b.Created = s.now()
	}
	c := &commit{Batch: b, store: s, storedTwice: b.mixesPrivacy(), keys: map[string]*crypto.Key{}}

	copies, err := c.prepareSealedFiles()
	defer discardAll(copies)
	if err != nil {
		return nil, err
	}
	c.uploads = slices.Clone(copies)
	for _, f := range b.Files {
		if f.Same == nil {
			c.uploads = append(c.uploads, f.Upload)
		}
	}

	c.damaged, err = s.damagedCopies(b)
	if err != nil {
		return nil, err
	}

	c.grants = make([]Grant, len(b.Shares))
	transactions := c.transactions()
	last := len(transactions) - 1
	err = s.commitUploadsAfter(c.uploads, transactions[:last], func(t *txn, deficit int64) {
		transactions[last](t)
		c.keepUsedUploads(t, deficit)
		if b.Also != nil && t.Err == nil {
			b.Also(t.forExtraTables(), c.grants)
		}
	})
	if err != nil {
		if last > 0 {
			c.undo()
		}
		return nil, err
	}
	return c.grants, nil
}

func discardAll(uploads []*Upload) {
	for _, u := range uploads {
		u.Discard()
	}
}

// damagedCopies returns the ids of the stored copies of the files that no longer read, so that a
// good file is never dropped in favour of a bad one.
func (s *Store) damagedCopies(b Batch) (map[string]bool, error) {
	var copies map[string]mediaRecord
	err := s.view(func(t *txn) {
		copies = t.reusableCopies(b)
	})
	if err != nil {
		return nil, err
	}

	damaged := map[string]bool{}
	for id, m := range copies {
		err := verifyBlob(s.blobs, m.ID, m.BlobSHA256)
		if errors.Is(err, ErrUnavailable) {
			return nil, err
		}
		if err != nil || m.Lost {
			s.log.Error("stored media does not read; keeping a new copy", "media", id, "error", err)
			damaged[id] = true
		}
	}
	return damaged, nil
}

// reusableCopies returns the unsealed copies of the files that the batch's accounts have, by id.
func (t *txn) reusableCopies(b Batch) map[string]mediaRecord {
	copies := map[string]mediaRecord{}
	for _, share := range b.Shares {
		if share.isSealed() {
			continue
		}
		for i, f := range b.Files {
			if !share.has(i) {
				continue
			}
			holdings.Scan(t, []string{share.key(), f.Sum()}, func(tuple []string) bool {
				id := tuple[0]
				if _, seen := copies[id]; seen {
					return true
				}
				if m := mediaTable.Need(t, id); !m.Sealed {
					copies[id] = m
				}
				return true
			})
		}
	}
	return copies
}

// keepUsedUploads discards the uploads that no sending uses, and makes room on the disk for the rest.
func (c *commit) keepUsedUploads(t *txn, deficit int64) {
	var kept int64
	for _, u := range c.uploads {
		if mediaUses.Has(t, u.id) {
			kept += u.size
		} else {
			t.discardBlob(u.id)
		}
	}
	if kept > 0 {
		inThisCommit := func(s Sending) bool { return c.keys[s.MediaID] != nil }
		t.freeDiskSpace(deficit+kept-t.freed, inThisCommit)
	}
}

// grant makes the sendings of the nth share, if its files fit the quota. It leaves the tokens empty.
func (c *commit) grant(t *txn, n int) Grant {
	share := c.Shares[n]
	all := c.Files
	if share.isSealed() {
		all = c.sealedFiles
	}
	var indexes []int
	var files []File
	for i, f := range all {
		if share.has(i) && (!share.Spare || c.needsSpare(n, i)) {
			indexes = append(indexes, i)
			files = append(files, f)
		}
	}
	if share.Spare && len(files) == 0 {
		return Grant{}
	}
	added, shortage := c.fitQuota(t, share, files)
	if shortage != nil {
		return Grant{Full: shortage}
	}

	g := Grant{Added: added, Sendings: make([]string, len(all)), Tokens: make([][]crypto.Token, len(share.Recipients))}
	for _, i := range indexes {
		media := c.mediaFor(t, share, all[i])
		if t.Err != nil {
			return Grant{}
		}
		g.Sendings[i] = t.addSending(media, c.newSending(share, all[i]))
	}
	for i := range g.Tokens {
		g.Tokens[i] = make([]crypto.Token, len(all))
	}
	return g
}

// needsSpare reports whether the nth share, which is a spare, is granted for a file.
func (c *commit) needsSpare(n, file int) bool {
	isStored := false
	wasRefused := false
	for i, earlier := range c.grants[:n] {
		switch {
		case earlier.Full != nil:
			wasRefused = true
		case !earlier.has(file):
		case c.Shares[i].isSealed():
			isStored = true
		default:
			return false
		}
	}
	return wasRefused || !isStored
}

// fitQuota returns the bytes that files add to a share's account, and evicts from that account if
// they exceed its quota. If evicting cannot make enough room, it returns a shortage.
func (c *commit) fitQuota(t *txn, share Share, files []File) (int64, *Shortage) {
	var needed, whole int64
	counted := map[string]bool{} // by hash
	reused := map[string]bool{}  // by media id
	for _, f := range files {
		if f.Same != nil {
			reused[f.Same.Media.ID] = true
		}
		sum := f.Sum()
		if counted[sum] {
			continue
		}
		counted[sum] = true
		whole += f.Size()
		if id := c.existingCopy(t, share, f); id != "" {
			reused[id] = true
		} else {
			needed += f.Size()
		}
	}
	if c.chargesTwice(share) {
		whole *= 2
	}

	used, _ := usageTable.Get(t, share.key())
	excess := used + needed - share.Quota
	if share.Quota <= 0 || needed <= 0 || excess <= 0 {
		return needed, nil
	}
	isReused := func(s Sending) bool { return reused[s.MediaID] }
	if t.makeRoom(share.key(), excess, isReused) {
		return needed, nil
	}
	return 0, &Shortage{Account: share.Account, Quota: share.Quota, Used: used, Needed: needed, Whole: whole}
}

// chargesTwice reports whether a share's account pays for both a sealed and an unsealed copy.
func (c *commit) chargesTwice(share Share) bool {
	return c.storedTwice && slices.ContainsFunc(c.Shares, func(other Share) bool {
		return other.Account == share.Account && other.isSealed() != share.isSealed()
	})
}

func (c *commit) newSending(share Share, f File) Sending {
	s := Sending{
		Account:   share.Account,
		Name:      f.Name,
		From:      c.From,
		Subject:   c.Subject,
		ReplyTo:   c.ReplyTo,
		MessageID: c.MessageID,
		Board:     c.Board,
		Privacy:   share.Privacy,
		Created:   c.Created,
		Expires:   share.Expires,
		RemindAt:  share.RemindAt,
		Holder:    c.Holder,

		NoStatistics: share.NoStatistics,
		FixedExpiry:  share.FixedExpiry,
	}
	if share.NoReplies {
		s.ReplyTo = ""
	}
	if c.Holder != "" {
		s.HeldAt = c.store.nodeID()
	}
	return s
}
