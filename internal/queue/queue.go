// Package queue keeps accepted mail on disk until it is delivered.
//
// An entry is one age file, ID.age, that is only ever replaced whole: the skeleton, then the
// envelope as JSON, then the envelope's length in eight bytes. It is written as
// ID.new and renamed, and that rename is the moment the mail is accepted. What
// happens to each recipient afterwards is appended to ID.log.
package queue

import (
	"crypto/rand"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"cmmail/crypto"
	"cmmail/esmtp"
	"cmmail/forward"
	"cmmail/internal/disk"
	"cmmail/internal/rewrite"
)

const (
	draftExt   = ".new"
	entryExt   = ".age"
	journalExt = ".log"
)

// formatVersion covers entries and journals.
const formatVersion = 1

// An Envelope is all that is known of a message besides its bytes.
type Envelope struct {
	Format int `json:"format"`
	esmtp.Envelope
	Arrived time.Time       `json:"arrived"`
	Layout  *rewrite.Layout `json:"layout"`
	Notice  bool            `json:"notice,omitempty"`  // written by us
	Client  *esmtp.Peer     `json:"client,omitempty"`  // of incoming mail
	SignAs  string          `json:"sign_as,omitempty"` // the domain whose DKIM keys sign it
	Prefix  string          `json:"prefix,omitempty"`  // header fields known only after the body
	Form    Form            `json:"form,omitempty"`    // if the sender chose one
	Files   []File          `json:"files,omitempty"`
	Owner   string          `json:"owner,omitempty"` // set if it is from one of our users
	Mark    string          `json:"mark,omitempty"`  // for the base messages of local recipients, if mailboxes are watched
	Expires time.Time       `json:"expires,omitzero"`
	// Pending is set until its SMIL and the links in its text have been dealt with.
	Pending *Pending `json:"pending,omitempty"`
	// Tokens has, for each recipient, a token for each file. One with none gets bulk.
	Tokens [][]crypto.Token `json:"tokens,omitempty"`
}

// BulkSize returns the size of the message with its media. For files that it has gained,
// that is a little too much.
func (e *Envelope) BulkSize() int64 {
	size := e.Layout.BulkSize()
	for _, f := range e.Attached()[min(e.Layout.Media(), len(e.Files)):] {
		size += f.Size*78/57 + 4000
	}
	return size
}

// Attached returns the files that bulk carries: all but a presentation, whose pieces it has.
func (e *Envelope) Attached() []File {
	if last := len(e.Files) - 1; last >= 0 && e.Files[last].Presents {
		return e.Files[:last]
	}
	return e.Files
}

// Covered reports whether a file is a piece of the message's presentation. Its own links
// are then never sent.
func (e *Envelope) Covered(file int) bool {
	return slices.Contains(e.Files[len(e.Files)-1].Covers, file)
}

// Pending is what a message may still need before it is delivered.
type Pending struct {
	forward.Policy
	// Quotes says that it has recordings, which links to passages turn into replies.
	Quotes bool `json:"quotes,omitempty"`
	// Presents says that it has SMIL, which may make a presentation.
	Presents bool `json:"presents,omitempty"`
}

// A File is media that was taken out of a message, or that it has gained.
type File struct {
	Sending string `json:"sending"` // any sending of it that the entry holds
	Name    string `json:"name"`
	Type    string `json:"type"`
	Size    int64  `json:"size"`
	// Replaces are the links in the message's text that it takes the place of.
	Replaces []string `json:"replaces,omitempty"`
	// Presents marks the message's presentation, which is its last file. Covers are the
	// indexes of the files that are pieces of it.
	Presents bool  `json:"presents,omitempty"`
	Covers   []int `json:"covers,omitempty"`
}

// A Form is how media reaches a recipient.
type Form string

// The forms.
const (
	Links Form = "link"
	Bulk  Form = "bulk"
)

// A Queue is a folder of entries, encrypted under one key.
type Queue struct {
	dir string
	key *crypto.Key
}

// Open returns the queue in dir, creating the folder if need be.
func Open(dir string, key *crypto.Key) (*Queue, error) {
	return &Queue{dir, key}, disk.MakeDir(dir)
}

func (q *Queue) path(id, ext string) string {
	return filepath.Join(q.dir, id+ext)
}

func (q *Queue) ids(ext string) ([]string, error) {
	files, err := os.ReadDir(q.dir)
	var ids []string
	for _, f := range files {
		if id, ok := strings.CutSuffix(f.Name(), ext); ok {
			ids = append(ids, id)
		}
	}
	return ids, err
}

// IDs lists the entries, oldest first.
func (q *Queue) IDs() ([]string, error) {
	return q.ids(entryExt)
}

// Recover clears away what a crash left, and must run before any draft is made.
// It calls undo for each message that was never accepted.
func (q *Queue) Recover(undo func(id string) error) error {
	drafts, draftsErr := q.ids(draftExt)
	journals, journalsErr := q.ids(journalExt)
	entries, entriesErr := q.IDs()
	if err := errors.Join(draftsErr, journalsErr, entriesErr); err != nil {
		return err
	}
	for _, id := range drafts {
		if err := undo(id); err != nil {
			return err
		}
		if err := disk.Remove(q.path(id, draftExt)); err != nil {
			return err
		}
	}
	slices.Sort(entries)
	for _, id := range journals {
		if _, found := slices.BinarySearch(entries, id); !found {
			if err := disk.Remove(q.path(id, journalExt)); err != nil {
				return err
			}
		}
	}
	return nil
}

// A Draft is an entry being written. Write takes the skeleton.
type Draft struct {
	ID string
	io.Writer
	queue     *Queue
	file      *os.File
	encrypter io.Closer
}

// NewDraft starts an entry. End it with Commit or Discard.
func (q *Queue) NewDraft() (*Draft, error) {
	return q.newDraft(fmt.Sprintf("%011X%.6s", time.Now().UnixMilli(), rand.Text()))
}

// RevisionMark ends the ID of a draft that replaces an entry.
const RevisionMark = "-2"

// Revise starts a draft with an entry's skeleton. Its Commit replaces the entry in one step.
func (q *Queue) Revise(e *Entry) (*Draft, error) {
	d, err := q.newDraft(e.ID + RevisionMark)
	if err != nil {
		return nil, err
	}
	if _, err := io.Copy(d, io.NewSectionReader(e.Skeleton, 0, e.skeletonSize)); err != nil {
		d.Discard()
		return nil, err
	}
	return d, nil
}

func (q *Queue) newDraft(id string) (*Draft, error) {
	d := &Draft{ID: id, queue: q}
	var err error
	if d.file, err = disk.Create(q.path(d.ID, draftExt)); err != nil {
		return nil, err
	}
	w, err := q.key.Encrypt(d.file)
	if err != nil {
		d.Discard()
		return nil, err
	}
	d.Writer, d.encrypter = w, w
	return d, nil
}

// Announce makes sure that [Queue.Recover] will hear of the draft after a crash.
// Call it before doing anything that would then need undoing.
func (d *Draft) Announce() error {
	return disk.SyncDir(d.queue.dir)
}

// Commit makes the entry durable.
func (d *Draft) Commit(env *Envelope) error {
	env.Format = formatVersion
	data, err := json.Marshal(env)
	if err != nil {
		return err
	}
	if _, err := d.Write(binary.BigEndian.AppendUint64(data, uint64(len(data)))); err != nil {
		return err
	}
	if err := d.encrypter.Close(); err != nil {
		return err
	}
	if err := disk.Finish(d.file); err != nil {
		return err
	}
	id, revises := strings.CutSuffix(d.ID, RevisionMark)
	err = disk.Rename(d.file.Name(), d.queue.path(id, entryExt))
	if _, stays := os.Stat(d.file.Name()); err != nil && stays != nil {
		// Only the folder's sync failed. A new entry must not pass for accepted, but a
		// revised one is all that is left of its message.
		if revises {
			return nil
		}
		_ = os.Rename(d.queue.path(id, entryExt), d.file.Name())
	}
	return err
}

// Discard deletes a draft that was not committed.
func (d *Draft) Discard() {
	_, _ = d.file.Close(), os.Remove(d.file.Name())
}

// Abandon leaves a draft for [Queue.Recover].
func (d *Draft) Abandon() {
	_ = d.file.Close()
}

// An Entry is a queued message, open for reading.
type Entry struct {
	ID string
	Envelope
	Skeleton io.ReaderAt
	States   []State // one for each recipient

	file         *os.File
	skeletonSize int64
}

// Open reads an entry and its journal.
func (q *Queue) Open(id string) (*Entry, error) {
	if !filepath.IsLocal(id) || filepath.Base(id) != id {
		return nil, os.ErrNotExist
	}
	f, err := os.Open(q.path(id, entryExt))
	if err != nil {
		return nil, err
	}
	e := &Entry{ID: id, file: f}
	if err = e.read(q.key); err == nil {
		e.States, err = q.replay(id, len(e.Recipients))
	}
	if err != nil {
		e.Close()
		return nil, fmt.Errorf("%s: %w", f.Name(), err)
	}
	return e, nil
}

func (e *Entry) read(key *crypto.Key) error {
	info, err := e.file.Stat()
	if err != nil {
		return err
	}
	plain, err := key.Decrypt(e.file, info.Size())
	if err != nil {
		return err
	}
	var length int64
	end := plain.Size() - 8
	if err := binary.Read(io.NewSectionReader(plain, end, 8), binary.BigEndian, &length); err != nil {
		return err
	}
	if err := json.NewDecoder(io.NewSectionReader(plain, end-length, length)).Decode(&e.Envelope); err != nil {
		return err
	}
	if e.Format != formatVersion {
		return fmt.Errorf("the entry has format %d, and this program reads format %d", e.Format, formatVersion)
	}
	e.Skeleton, e.skeletonSize = plain, end-length
	return nil
}

// Close releases the entry's file.
func (e *Entry) Close() {
	_ = e.file.Close() // it was only read
}

// Remove durably deletes an entry.
func (q *Queue) Remove(id string) error {
	if err := disk.Remove(q.path(id, entryExt)); err != nil {
		return err
	}
	_ = os.Remove(q.path(id, journalExt)) // Recover deletes a stray one
	return nil
}
