package storage

import (
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"

	"cmmail/crypto"
	"cmmail/internal/disk"
)

// blobs is the folder that holds the encrypted files.
//
// No blob is ever orphaned. It is written under tmp, which start-up empties. From
// before it moves to its place until media refers to it, and again from when the
// last reference goes until it is deleted, the catalog lists it as trash.
type blobs string

const (
	mediaFolder = "media"
	partFolder  = "renditions"
)

func (b blobs) tmpDir() string { return filepath.Join(string(b), "tmp") }

func (b blobs) path(id string) string {
	folder := mediaFolder
	if strings.Contains(id, partMark) {
		folder = partFolder
	}
	return filepath.Join(string(b), folder, id[:2], id+".age")
}

func (b blobs) prepare() error {
	if err := disk.MakeDir(b.tmpDir()); err != nil {
		return err
	}
	leftovers, err := os.ReadDir(b.tmpDir())
	for _, entry := range leftovers {
		if filepath.Ext(entry.Name()) == uploadExt {
			err = errors.Join(err, os.Remove(filepath.Join(b.tmpDir(), entry.Name())))
		}
	}
	return err
}

// place durably moves a finished upload to where it stays.
func (b blobs) place(u *Upload) error {
	f, err := os.Open(u.path)
	if err != nil {
		return err
	}
	if err := disk.Finish(f); err != nil {
		return err
	}
	if err := disk.MakeDir(filepath.Dir(b.path(u.id))); err != nil {
		return err
	}
	return disk.Rename(u.path, b.path(u.id))
}

// verify checks a blob against the hash in its record.
func (b blobs) verify(id, wantSum string) error {
	return b.copy(io.Discard, id, wantSum)
}

// copy writes a blob's ciphertext, and verifies it on the way.
func (b blobs) copy(w io.Writer, id, wantSum string) error {
	f, err := os.Open(b.path(id))
	if err != nil {
		return err
	}
	defer f.Close()
	sum := sha256.New()
	if _, err := io.Copy(io.MultiWriter(w, sum), f); err != nil {
		return err
	}
	if hex.EncodeToString(sum.Sum(nil)) != wantSum {
		return fmt.Errorf("%s is damaged: its hash has changed", f.Name())
	}
	return nil
}

// A Reader reads one blob, and goes on working even if that is deleted.
type Reader struct {
	*io.SectionReader
	file *os.File
	done func()
}

// Close releases the file.
func (r *Reader) Close() error {
	if r.done != nil {
		r.done()
	}
	return r.file.Close()
}

func openBlob(path string, key *crypto.Key) (*Reader, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	info, err := f.Stat()
	var plain *io.SectionReader
	if err == nil {
		plain, err = key.Decrypt(f, info.Size())
	}
	if err != nil {
		return nil, errors.Join(fmt.Errorf("%s: %w", path, err), f.Close())
	}
	return &Reader{SectionReader: plain, file: f}, nil
}

// openMedia opens a blob, which is then not evicted until the reader is closed.
func (s *Store) openMedia(id string, key *crypto.Key) (*Reader, error) {
	done := s.viewers.enter(id)
	r, err := openBlob(s.blobs.path(id), key)
	if err != nil {
		done()
		return nil, err
	}
	r.done = done
	return r, nil
}

func (t *txn) discardBlob(id string) {
	trash.add(t, id)
	t.trashed = append(t.trashed, id)
}

func (s *Store) leftInTrash() (ids []string) {
	err := s.view(func(t *txn) {
		for _, entry := range trash.under(t) {
			ids = append(ids, entry[0])
		}
	})
	if err != nil {
		s.log.Error("cannot list the blobs to delete", "error", err)
	}
	return ids
}

// emptyTrash deletes blobs. Any that resist stay listed for the next start.
func (s *Store) emptyTrash(ids []string) {
	if len(ids) == 0 || s.pins.postpone(ids) {
		return
	}
	var errs []error
	var deleted []string
	for _, id := range ids {
		if err := disk.Remove(s.blobs.path(id)); err != nil {
			errs = append(errs, err)
		} else {
			deleted = append(deleted, id)
		}
	}
	errs = append(errs, s.update(func(t *txn) {
		for _, id := range deleted {
			trash.remove(t, id)
		}
	}))
	if err := errors.Join(errs...); err != nil {
		s.log.Error("cannot delete unused blobs", "error", err)
	}
}
