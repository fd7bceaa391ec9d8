package storage

import (
	"slices"
	"time"

	"cmmail/crypto"
	"cmmail/internal/store/tables"
)

// A Batch is the media of one message, and who gets links to it.
type Batch struct {
	// Holder keeps the sendings' media from being deleted until [Store.Release].
	Holder string
	// From, Subject, ReplyTo, MessageID, Board and Created go into each [Sending].
	From                      string
	Subject                   string
	ReplyTo, MessageID, Board string
	// Created defaults to the time of the commit.
	Created time.Time
	Files   []File
	Shares  []Share
	// Also runs in the commit's transaction. Only cmmail's own packages can use it.
	Also func(tables.Txn, []Grant)
}

// A File is a closed upload and what is known of it.
type File struct {
	Upload *Upload
	// Same can take the place of Upload. It is a working link whose media needs no second copy.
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
	// Quota is in bytes. Zero means no limit.
	Quota   int64
	Expires time.Time
	// RemindAt is when to see whether anyone has played the media. Zero means never.
	RemindAt   time.Time
	Recipients []string
	Privacy    Privacy
	// WrittenAs has, for each recipient, the address that the sender wrote, such as that of an alias.
	// It may be nil, and an entry may be empty, where that is the recipient's own.
	WrittenAs []string
	// Only lists the indexes of the files that the share is for. Nil means all. The grant has an
	// empty sending and empty tokens for the others.
	Only []int
	// NoStatistics and FixedExpiry go into each [Sending].
	NoStatistics, FixedExpiry bool
	// NoReplies leaves the batch's ReplyTo out of the sendings, so that their pages take no reply.
	NoReplies bool
	// Keepers are the mailboxes to watch for a base message. Commit fills in their sendings.
	Keepers []Keeper
	// Spare makes this a fallback that is granted only if no earlier share was, so that the holder
	// can always read the files back. If it has no owner, it is not listed. Where some shares had
	// room and others not, it is granted for the files that the server key would not open otherwise.
	Spare bool
}

// has reports whether a share is for a file of its batch.
func (s Share) has(file int) bool {
	return s.Only == nil || slices.Contains(s.Only, file)
}

// isHoldOnly reports whether nobody but the batch's holder will ever read a share's media.
func (s Share) isHoldOnly() bool {
	return s.Owner == "" && len(s.Recipients) == 0
}

// A Grant is the outcome of one share.
type Grant struct {
	// Full is set, and nothing else is, if the files do not fit the quota.
	Full *Shortage
	// Sendings has an id for each file.
	Sendings []string
	// Added is the bytes that the account did not have before.
	Added int64
	// Tokens has, for each recipient, a token for each file. The store does not keep them.
	Tokens [][]crypto.Token
}

// has reports whether a grant has a sending of a file.
func (g Grant) has(file int) bool {
	return g.Sendings != nil && g.Sendings[file] != ""
}

// madeSendings returns a grant's sendings without the gaps that [Share.Only] leaves.
func (g Grant) madeSendings() []string {
	return slices.DeleteFunc(slices.Clone(g.Sendings), func(id string) bool { return id == "" })
}

// A Shortage says that an account has no room.
type Shortage struct {
	Account
	Quota, Used int64
	// Needed is the size of the files that the account lacks, and Whole is the size of all files.
	Needed, Whole int64
}

func (s *Shortage) Error() string {
	return "the media quota of " + s.Owner + " is full"
}
