package queue

import (
	"errors"
	"io/fs"
	"os"

	"cmmail/internal/store/disk"
)

// An entry may hold the tokens of sealed media, which are the server's only copy of its keys.
// The functions here keep such an entry from being recovered from the disk's free space.

// Destroy is [Queue.Remove] for an entry that must not be recovered from the disk either.
func (q *Queue) Destroy(id string) error {
	q.rekeying.RLock()
	defer q.rekeying.RUnlock()
	err := os.Rename(q.path(id, entryExt), q.path(id, wasteExt))
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	q.noteReadable(id, true)
	_ = os.Remove(q.path(id, journalExt)) // If this fails, Recover deletes it.
	return q.destroyWaste(id)
}

func (q *Queue) destroyWaste(id string) error {
	file, err := os.OpenFile(q.path(id, wasteExt), os.O_WRONLY, 0)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	if err != nil {
		return err
	}
	defer file.Close() // shred syncs what it writes.

	// Without this sync, a power cut could bring the file back under its old name, shredded.
	if err := disk.SyncDir(q.dir); err != nil {
		return err
	}
	if err := shred(file); err != nil {
		return err
	}
	return disk.Remove(file.Name())
}

// replace renames a file over another, and then shreds the one that it has replaced.
func replace(from, to string) error {
	old, err := os.OpenFile(to, os.O_WRONLY, 0)
	if err != nil {
		return err
	}
	defer old.Close()
	if err := disk.Rename(from, to); err != nil {
		return err
	}
	_ = shred(old) // The rename has happened, and must not be reported as failed.
	return nil
}

// shred overwrites the header of an age file, without which no key opens the rest. It spares the
// rest, because a delivery that has the file open may still be reading it.
func shred(file *os.File) error {
	const headerSize = 168 // with one X25519 recipient
	if _, err := file.WriteAt(make([]byte, headerSize), 0); err != nil {
		return err
	}
	return file.Sync()
}
