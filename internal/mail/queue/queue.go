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
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"time"

	"cmmail/crypto"
	"cmmail/internal/store/disk"
)

const (
	draftExt   = ".new"
	entryExt   = ".age"
	journalExt = ".log"
	wasteExt   = ".waste" // is to be shredded, unless it is renamed first
)

// formatVersion covers entries and journals.
const formatVersion = 1

// A Queue is a folder of entries, encrypted under one key.
type Queue struct {
	dir string
	key *crypto.Key
	// replacing is held for writing while an entry is encrypted anew.
	replacing sync.RWMutex
}

// Open returns the queue in dir, creating the folder if need be.
func Open(dir string, key *crypto.Key) (*Queue, error) {
	return &Queue{dir: dir, key: key}, disk.MakeDir(dir)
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

// Has reports whether there is a draft or an entry. In doubt there is.
func (q *Queue) Has(id string) bool {
	q.replacing.RLock()
	defer q.replacing.RUnlock()
	// In the order in which a message has these names, so that a rename cannot hide it.
	for _, path := range []string{q.path(id, draftExt), q.path(strings.TrimSuffix(id, RevisionMark), entryExt)} {
		if _, err := os.Stat(path); !errors.Is(err, fs.ErrNotExist) {
			return true
		}
	}
	return false
}

// DropDraft deletes a draft that [Queue.Recover] has found.
func (q *Queue) DropDraft(id string) error {
	return disk.Remove(q.path(id, draftExt))
}

// Recover clears away what a crash left, and must run before any draft is made. It returns the
// drafts of messages that were never accepted, for the caller to undo and then drop.
func (q *Queue) Recover() ([]string, error) {
	drafts, draftsErr := q.ids(draftExt)
	journals, journalsErr := q.ids(journalExt)
	entries, entriesErr := q.IDs()
	waste, wasteErr := q.ids(wasteExt)
	if err := errors.Join(draftsErr, journalsErr, entriesErr, wasteErr); err != nil {
		return nil, err
	}
	for _, id := range waste {
		if err := q.destroyWaste(id); err != nil {
			return nil, err
		}
	}
	slices.Sort(entries)
	for _, id := range journals {
		if _, found := slices.BinarySearch(entries, id); !found {
			if err := disk.Remove(q.path(id, journalExt)); err != nil {
				return nil, err
			}
		}
	}
	return drafts, nil
}

// A Draft is an entry being written. Write takes the skeleton.
type Draft struct {
	ID string
	io.Writer
	queue     *Queue
	file      *os.File
	encrypter io.Closer
	misnamed  bool   // it has had an entry's name, though Commit has failed
	keyName   string // of the key that it was begun under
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
		return nil, errors.Join(err, d.Discard())
	}
	return d, nil
}

func (q *Queue) newDraft(id string) (*Draft, error) {
	d := &Draft{ID: id, queue: q, keyName: q.key.String()}
	var err error
	if d.file, err = disk.Create(q.path(d.ID, draftExt)); err != nil {
		return nil, err
	}
	w, err := q.key.Encrypt(d.file)
	if err != nil {
		return nil, errors.Join(err, d.Discard())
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
	d.queue.replacing.RLock()
	defer d.queue.replacing.RUnlock()
	if d.keyName != d.queue.key.String() {
		if err := d.queue.rekey(d.file.Name()); err != nil {
			return err
		}
	}
	id, revises := strings.CutSuffix(d.ID, RevisionMark)
	if revises {
		err = replace(d.file.Name(), d.queue.path(id, entryExt))
	} else {
		err = disk.Rename(d.file.Name(), d.queue.path(id, entryExt))
	}
	if _, stays := os.Stat(d.file.Name()); err != nil && stays != nil {
		// Only the folder's sync failed. A new entry must not pass for accepted, but a
		// revised one is all that is left of its message.
		if revises {
			return nil
		}
		d.misnamed, _ = true, os.Rename(d.queue.path(id, entryExt), d.file.Name())
	}
	return err
}

// Withdraw makes sure that a draft whose Commit has failed will not be taken for an entry.
// Until it has succeeded, the draft's media must stay.
func (d *Draft) Withdraw() error {
	if !d.misnamed {
		return nil
	}
	if err := os.Remove(d.queue.path(d.ID, entryExt)); err != nil && !errors.Is(err, fs.ErrNotExist) { // which takes no room
		return err
	}
	return disk.SyncDir(d.queue.dir)
}

// Discard deletes a draft that was not committed.
func (d *Draft) Discard() error {
	d.Abandon()
	if err := os.Remove(d.file.Name()); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return nil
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
	q.replacing.RLock()
	defer q.replacing.RUnlock()
	f, err := os.Open(q.path(id, entryExt))
	if err != nil {
		return nil, err
	}
	e := &Entry{ID: id, file: f}
	if err = e.read(q); err == nil {
		e.States, err = q.replay(id, len(e.Recipients))
	}
	if err != nil {
		e.Close()
		return nil, fmt.Errorf("%s: %w", f.Name(), err)
	}
	return e, nil
}

func (q *Queue) decrypt(f *os.File) (*io.SectionReader, error) {
	info, err := f.Stat()
	if err != nil {
		return nil, err
	}
	return q.key.Decrypt(f, info.Size())
}

func (e *Entry) read(q *Queue) error {
	plain, err := q.decrypt(e.file)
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
	q.replacing.RLock()
	defer q.replacing.RUnlock()
	if err := disk.Remove(q.path(id, entryExt)); err != nil {
		return err
	}
	_ = os.Remove(q.path(id, journalExt)) // Recover deletes a stray one
	return nil
}
