package queue

import (
	"errors"
	"io"
	"io/fs"
	"os"

	"cmmail/internal/store/disk"
)

// Rekey encrypts every entry anew, under the newest identity of the queue's key. The queue
// stays in use meanwhile. It returns the entries that were too damaged for that.
func (q *Queue) Rekey() (damaged []string, err error) {
	q.replacing.Lock() // a draft that is committed after this has seen the new key
	ids, err := q.IDs()
	q.replacing.Unlock()
	for _, id := range ids {
		q.replacing.Lock()
		failure := q.rekey(q.path(id, entryExt))
		q.replacing.Unlock()
		if _, ofDisk := errors.AsType[*fs.PathError](failure); ofDisk && !errors.Is(failure, fs.ErrNotExist) {
			return damaged, failure
		} else if failure != nil && !ofDisk {
			damaged = append(damaged, id)
		}
	}
	return damaged, err
}

func (q *Queue) rekey(path string) error {
	old, err := os.Open(path)
	if err != nil {
		return err
	}
	defer old.Close()
	plain, err := q.decrypt(old)
	if err != nil {
		return err
	}
	_ = os.Remove(path + wasteExt) // of a rotation that was killed
	f, err := disk.Create(path + wasteExt)
	if err != nil {
		return err
	}
	defer os.Remove(f.Name()) // unless it has been renamed
	w, err := q.key.Encrypt(f)
	if err == nil {
		_, err = io.Copy(w, plain)
		err = errors.Join(err, w.Close())
	}
	if err = errors.Join(err, disk.Finish(f)); err != nil {
		return err
	}
	if err := replace(f.Name(), path); err != nil {
		return &fs.PathError{Op: "replace", Path: path, Err: err}
	}
	return nil
}

// replace renames a file over another, and then shreds that. It may hold the tokens of sealed media.
func replace(from, to string) error {
	old, err := os.OpenFile(to, os.O_WRONLY, 0)
	if err != nil {
		return err
	}
	defer old.Close()
	if err := disk.Rename(from, to); err != nil {
		return err
	}
	_ = shred(old) // the rename is what counts
	return nil
}

// shred overwrites the header of an age file, without which no key opens the rest.
func shred(f *os.File) error {
	if _, err := f.WriteAt(make([]byte, 512), 0); err != nil {
		return err
	}
	return f.Sync()
}

// Destroy is [Queue.Remove] for an entry that must not be recovered from the disk either.
func (q *Queue) Destroy(id string) error {
	q.replacing.RLock()
	defer q.replacing.RUnlock()
	if err := os.Rename(q.path(id, entryExt), q.path(id, wasteExt)); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	_ = os.Remove(q.path(id, journalExt)) // Recover deletes a stray one
	return q.destroyWaste(id)
}

func (q *Queue) destroyWaste(id string) error {
	f, err := os.OpenFile(q.path(id, wasteExt), os.O_WRONLY, 0)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	} else if err != nil {
		return err
	}
	// Or a power cut could bring it back under its old name, shredded.
	if err = disk.SyncDir(q.dir); err == nil {
		err = shred(f)
	}
	if err := errors.Join(err, f.Close()); err != nil {
		return err
	}
	return disk.Remove(f.Name())
}
