// Package queue keeps accepted mail on disk until it is delivered.
//
// An entry is one age file, ID.age, that is only ever replaced whole. It holds the skeleton, then
// the envelope as JSON, then the envelope's length in eight bytes. It is written as ID.new and
// renamed, and that rename is the moment at which the mail is accepted. What happens to each
// recipient afterwards is appended to the journal, ID.log, as a line of JSON with a checksum.
package queue

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"

	"cmmail/crypto"
	"cmmail/internal/store/disk"
)

const (
	draftExt   = ".new"
	entryExt   = ".age"
	journalExt = ".log"
	wasteExt   = ".waste" // a file that is to be shredded, unless it is renamed first
)

// formatVersion is that of new entries. Those of format 1 have no decisions, and are read too. A
// program that knows no decisions must not read the others, because it would miss their privacy.
// Each line of a journal shows its own format.
const formatVersion = 2

// A Queue is a folder of entries, encrypted under one key.
type Queue struct {
	dir string
	key *crypto.Key
	// rekeying is held for writing while an entry is encrypted anew.
	rekeying sync.RWMutex
	// rewriting is held for writing while a journal is replaced, and for reading while one grows.
	rewriting sync.RWMutex
	// unreadable has the ids of the entries that failed to open when that was last tried.
	unreadable sync.Map
}

// Open returns the queue in dir, creating the folder if need be.
func Open(dir string, key *crypto.Key) (*Queue, error) {
	if err := disk.MakeDir(dir); err != nil {
		return nil, err
	}
	return &Queue{dir: dir, key: key}, nil
}

func (q *Queue) path(id, ext string) string {
	return filepath.Join(q.dir, id+ext)
}

// list returns the ids of the folder's files by their extension, each list sorted.
func (q *Queue) list() (map[string][]string, error) {
	files, err := os.ReadDir(q.dir)
	if err != nil {
		return nil, fmt.Errorf("listing the queue: %w", err)
	}
	ids := map[string][]string{}
	for _, file := range files {
		ext := filepath.Ext(file.Name())
		ids[ext] = append(ids[ext], strings.TrimSuffix(file.Name(), ext))
	}
	for _, each := range ids {
		slices.Sort(each)
	}
	return ids, nil
}

// IDs lists the entries, oldest first.
func (q *Queue) IDs() ([]string, error) {
	ids, err := q.list()
	return ids[entryExt], err
}

// Has reports whether there is a draft or an entry. In doubt there is.
func (q *Queue) Has(id string) bool {
	q.rekeying.RLock()
	defer q.rekeying.RUnlock()
	// The names are tried in the order in which a message has them, so a rename cannot hide it.
	return mayExist(q.path(id, draftExt)) || mayExist(q.path(strings.TrimSuffix(id, RevisionMark), entryExt))
}

func mayExist(path string) bool {
	_, err := os.Stat(path)
	return !errors.Is(err, fs.ErrNotExist)
}

// Recover clears away what a crash left, and must run before any draft is made. It returns the
// entries, oldest first, and the drafts of messages that were never accepted. The caller undoes
// each draft, and then calls [Queue.DropDraft].
func (q *Queue) Recover() (entries, drafts []string, err error) {
	ids, err := q.list()
	if err != nil {
		return nil, nil, err
	}
	for _, id := range ids[wasteExt] {
		if err := q.destroyWaste(id); err != nil {
			return nil, nil, fmt.Errorf("shredding a removed entry: %w", err)
		}
	}
	for _, id := range ids[journalExt] {
		if _, hasEntry := slices.BinarySearch(ids[entryExt], id); hasEntry {
			continue
		}
		if err := disk.Remove(q.path(id, journalExt)); err != nil {
			return nil, nil, fmt.Errorf("removing a journal that has no entry: %w", err)
		}
	}
	return ids[entryExt], ids[draftExt], nil
}

// DropDraft deletes a draft that [Queue.Recover] has found.
func (q *Queue) DropDraft(id string) error {
	return disk.Remove(q.path(id, draftExt))
}

// Remove durably deletes an entry.
func (q *Queue) Remove(id string) error {
	q.rekeying.RLock()
	defer q.rekeying.RUnlock()
	if err := disk.Remove(q.path(id, entryExt)); err != nil {
		return err
	}
	q.noteReadable(id, true)
	_ = os.Remove(q.path(id, journalExt)) // If this fails, Recover deletes it.
	return nil
}
