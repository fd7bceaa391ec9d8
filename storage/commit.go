package storage

import (
	"errors"
	"slices"
	"time"

	"cmmail/crypto"
	"cmmail/internal/store/tables"
)

// A Batch is the media of one message, and who gets links to it.
type Batch struct {
	// Holder keeps the sendings from being deleted until [Store.Release].
	Holder  string
	From    string
	Subject string
	// These go into each [Sending].
	ReplyTo, MessageID, Board string
	Created                   time.Time // the default is now
	Files                     []File
	Shares                    []Share
	// Also is for cmmail's own packages: it runs in the same transaction.
	Also func(tables.Txn, []Grant)
}

// A File is a closed upload and what is known of it.
type File struct {
	Upload *Upload
	// Same, in place of an upload, is a working link whose media needs no second copy.
	Same     *Link
	Name     string
	Type     string
	Duration time.Duration
}

// Size returns the file's size.
func (f File) Size() int64 {
	if f.Same != nil {
		return f.Same.Media.Size
	}
	return f.Upload.size
}

// Sum returns the file's SHA-256, in hex.
func (f File) Sum() string {
	if f.Same != nil {
		return f.Same.Media.SHA256
	}
	return f.Upload.SHA256()
}

// Discard deletes the upload, if there is one and it was not committed.
func (f File) Discard() {
	if f.Upload != nil {
		f.Upload.Discard()
	}
}

// A Share gives an account a sending of each file, and each recipient a link to it.
type Share struct {
	Account
	Quota      int64 // 0 for no limit
	Expires    time.Time
	RemindAt   time.Time // when to see whether anyone has played it; zero for never
	Recipients []string
	Privacy    Privacy
	// Keepers are the mailboxes to watch for a base message. Commit fills in their sendings.
	Keepers []Keeper
	// Spare makes this a share that is granted only if no earlier one was, so that
	// the holder can always read the files back. Give it no owner, and it is not listed.
	Spare bool
}

// A Grant is the outcome of one share.
type Grant struct {
	// Full is set, and nothing else, if the files do not fit the quota.
	Full *Shortage
	// Sendings has an id for each file.
	Sendings []string
	// Added is the bytes that the account did not have before.
	Added int64
	// Tokens has, for each recipient, a token for each file. The store does not keep them.
	Tokens [][]crypto.Token
}

// A Shortage says that an account has no room.
type Shortage struct {
	Account
	Quota, Used int64
	// Whole is the size of the files, and Needed that of the ones the account lacks.
	Needed, Whole int64
}

func (s *Shortage) Error() string {
	return "the media quota of " + s.Owner + " is full"
}

// Commit durably stores a batch, and returns a grant for each share. A file that
// an account already has is not stored again. Expendable media is evicted to make
// room, but only if that makes enough.
func (s *Store) Commit(b Batch) ([]Grant, error) {
	if b.Created.IsZero() {
		b.Created = s.now()
	}
	c := &commit{store: s, Batch: b, mixed: b.isMixed(), keys: map[string]*crypto.Key{}}
	sealed, uploads, err := s.sealedFiles(b)
	for _, u := range uploads {
		defer u.Discard()
	}
	if c.sealed = sealed; err != nil {
		return nil, err
	}
	for _, f := range b.Files {
		if f.Same == nil {
			uploads = append(uploads, f.Upload)
		}
	}
	if c.damaged, err = s.damagedCopies(b); err != nil {
		return nil, err
	}
	var grants []Grant
	err = s.keep(uploads, func(t *txn, deficit int64) {
		grants = c.grantAll(t, uploads, deficit)
		if b.Also != nil {
			b.Also(t.lent(), grants)
		}
	})
	if err != nil {
		return nil, err
	}
	return grants, nil
}

// damagedCopies finds stored copies of the files that no longer read, so that a
// good file is never dropped in favour of a bad one.
func (s *Store) damagedCopies(b Batch) (map[string]bool, error) {
	copies := map[string]mediaRecord{}
	err := s.view(func(t *txn) {
		for _, share := range b.Shares {
			for _, f := range b.Files {
				holdings.Scan(t, []string{share.key(), f.Sum()}, func(held []string) bool {
					if _, seen := copies[held[0]]; !seen {
						if m := mediaTable.Need(t, held[0]); !m.Sealed && share.Privacy != Sealed {
							copies[held[0]] = m
						}
					}
					return true
				})
			}
		}
	})
	damaged := map[string]bool{}
	for id, m := range copies {
		if err := verify(s.blobs, m.ID, m.BlobSHA256); errors.Is(err, ErrUnavailable) {
			return nil, err
		} else if err != nil || m.Lost {
			s.log.Error("stored media does not read; keeping a new copy", "media", id, "error", err)
			damaged[id] = true
		}
	}
	return damaged, err
}

// A commit is a batch on its way into the catalog.
type commit struct {
	Batch
	store   *Store
	sealed  []File // in place of Files, for a sealed share
	mixed   bool   // see [Batch.isMixed]
	damaged map[string]bool
	keys    map[string]*crypto.Key // by media id
}

func (c *commit) grantAll(t *txn, uploads []*Upload, deficit int64) []Grant {
	grants := make([]Grant, len(c.Shares))
	for i, share := range c.Shares {
		if !share.Spare || !slices.ContainsFunc(grants[:i], func(g Grant) bool { return g.Full == nil }) {
			grants[i] = c.grant(t, share)
		}
	}
	var kept int64
	for _, u := range uploads {
		if mediaUses.Has(t, u.id) {
			kept += u.size
		} else {
			t.discardBlob(u.id)
		}
	}
	if kept > 0 {
		t.clearDisk(deficit+kept-t.freed, func(s Sending) bool { return c.keys[s.MediaID] != nil })
	}
	return grants
}

func (c *commit) grant(t *txn, share Share) Grant {
	files := c.Files
	if share.Privacy == Sealed {
		files = c.sealed
	}
	var needed, whole int64
	counted, reused := map[string]bool{}, map[string]bool{}
	for _, f := range files {
		if sum := f.Sum(); !counted[sum] {
			held := c.heldCopy(t, share, sum)
			if whole, counted[sum], reused[held] = whole+f.Size(), true, true; held == "" {
				needed += f.Size()
			}
		}
		if f.Same != nil {
			reused[f.Same.Media.ID] = true
		}
	}
	if c.mixed {
		whole *= 2
	}
	spare := func(s Sending) bool { return reused[s.MediaID] }
	used, _ := usageTable.Get(t, share.key())
	if excess := used + needed - share.Quota; share.Quota > 0 && needed > 0 && excess > 0 && !t.makeRoom(share.key(), excess, spare) {
		return Grant{Full: &Shortage{share.Account, share.Quota, used, needed, whole}}
	}

	var heldAt string
	if c.Holder != "" {
		heldAt = c.store.process.Node
	}
	g := Grant{Added: needed, Tokens: make([][]crypto.Token, len(share.Recipients))}
	for _, f := range files {
		media := c.media(t, share, f)
		if t.Err != nil {
			return Grant{}
		}
		sending := t.addSending(media, Sending{
			Account: share.Account, Name: f.Name, From: c.From, Subject: c.Subject, ReplyTo: c.ReplyTo, MessageID: c.MessageID, Board: c.Board,
			Created: c.Created, Expires: share.Expires, RemindAt: share.RemindAt, Holder: c.Holder, HeldAt: heldAt, Privacy: share.Privacy,
		})
		g.Sendings = append(g.Sendings, sending)
		for i, recipient := range share.Recipients {
			g.Tokens[i] = append(g.Tokens[i], t.addLink(linkRecord{Sending: sending, Recipient: recipient}, c.keys[media.ID]))
		}
	}
	for _, keeper := range share.Keepers {
		// Two addresses of one user share a keeper. Its hold is taken afresh, for all.
		earlier, _ := keeperTable.Get(t, keeper.key())
		if earlier.Holds {
			earlier.Holds = false
			t.putKeeper(earlier)
		}
		keeper.Sendings = slices.Compact(slices.Sorted(slices.Values(slices.Concat(earlier.Sendings, g.Sendings))))
		keeper.Since, keeper.Holds = t.Now, true
		t.putKeeper(keeper)
	}
	return g
}

// heldCopy returns the id of sound media with that hash that a share may use, or "". Sealed
// media is shared only within its batch.
func (c *commit) heldCopy(t *txn, share Share, sum string) (id string) {
	holdings.Scan(t, []string{share.key(), sum}, func(held []string) bool {
		sealed := mediaTable.Need(t, held[0]).Sealed
		if !c.damaged[held[0]] && sealed == (share.Privacy == Sealed) && (!sealed || c.keys[held[0]] != nil) {
			id = held[0]
		}
		return id == ""
	})
	return id
}

// media returns the account's own copy of a file if it has one, and else the
// upload as new media. Either way its key is then in c.keys.
func (c *commit) media(t *txn, share Share, f File) Media {
	u := f.Upload
	if id := c.heldCopy(t, share, f.Sum()); id != "" {
		held := mediaTable.Need(t, id)
		if c.keys[id] == nil {
			c.keys[id] = t.mediaKey(held)
		}
		return held.Media
	}
	if f.Same != nil {
		same, found := mediaTable.Get(t, f.Same.Media.ID)
		key, err := f.Same.key()
		if c.keys[same.ID] = key; !found {
			err = ErrUnknownMedia
		} else if f.Same.Sending.Privacy != ForAnyone {
			err = errors.New("private media is never given a new sending")
		}
		t.Fail(err)
		return same.Media
	}
	media := Media{ID: u.id, Type: f.Type, Size: u.size, SHA256: u.SHA256(), Duration: f.Duration, Sealed: share.Privacy == Sealed}
	if c.keys[u.id] == nil {
		c.keys[u.id] = u.key
		record := mediaRecord{Media: media, BlobSHA256: u.blobSHA256(), Added: t.Now.UTC()}
		if !media.Sealed {
			record.Key = t.Seal(u.key.Marshal())
		}
		t.putMedia(record)
	}
	return media
}
