package storage

import (
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"hash"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"sync"

	"cmmail/crypto"
	"cmmail/internal/store/blob"
	"cmmail/internal/store/disk"
)

const uploadExt = ".upload"

// An Upload encrypts and hashes one file as it is written. After Close, either
// commit it or discard it.
type Upload struct {
	store  *Store
	id     string
	path   string
	key    *crypto.Key
	sha256 string // set by Close
	size   int64

	file      io.WriteCloser
	encrypter io.WriteCloser
	behind    *disk.Behind // before the encrypter
	plainSum  hash.Hash
	settled   sync.Once
	blobSum   hash.Hash
}

// NewUpload starts a file under a new key.
func (s *Store) NewUpload() (*Upload, error) {
	key, err := crypto.NewKey()
	if err != nil {
		return nil, err
	}
	return s.newUpload(randomID(), key)
}

func randomID() string {
	return strings.ToLower(rand.Text())
}

func (s *Store) newUpload(id string, key *crypto.Key) (*Upload, error) {
	u := &Upload{store: s, id: id, key: key, plainSum: sha256.New(), blobSum: sha256.New()}
	u.path = filepath.Join(s.spool(), u.id+uploadExt)
	file, err := disk.Create(u.path)
	if err != nil {
		return nil, err
	}
	u.file = file
	if _, stays := s.blobs.(blob.Folder); stays {
		u.file = &disk.Eager{File: file}
	}
	u.encrypter, err = key.Encrypt(io.MultiWriter(u.file, u.blobSum))
	if u.behind = disk.WriteBehind(u.encrypter); err != nil {
		u.Discard()
		return nil, err
	}
	return u, nil
}

// Write adds to the file.
func (u *Upload) Write(p []byte) (int, error) {
	const checkEvery = 16 << 20
	if (u.size+int64(len(p)))/checkEvery > u.size/checkEvery {
		if err := u.store.admitUploads(); err != nil {
			return 0, err
		}
	}
	n, err := u.behind.Write(p)
	u.plainSum.Write(p[:n])
	u.size += int64(n)
	u.store.uploading.Add(int64(n))
	return n, err
}

// Close ends the writing. The file is not durable until it is committed.
func (u *Upload) Close() error {
	err := errors.Join(u.behind.Wait(), u.encrypter.Close(), u.file.Close())
	u.sha256 = hex.EncodeToString(u.plainSum.Sum(nil))
	u.encrypter, u.behind = nil, new(disk.Behind) // the encrypter's buffer adds up in a message with many files
	return err
}

// Open reads a closed upload.
func (u *Upload) Open() (*Reader, error) {
	return openBlob(blob.Folder(u.store.spool()), filepath.Base(u.path), u.key)
}

// Inspect lends read the content of a closed upload.
func (u *Upload) Inspect(read func(*io.SectionReader) error) error {
	r, err := u.Open()
	if err != nil {
		return err
	}
	defer r.Close()
	return read(r.SectionReader)
}

// Discard deletes the file. What was committed of it stays in the store.
func (u *Upload) Discard() {
	// Start-up clears away a file that cannot be removed now.
	_, _, _ = u.behind.Wait(), u.file.Close(), os.Remove(u.path)
	u.settle()
}

func (u *Upload) settle() {
	u.settled.Do(func() { u.store.uploading.Add(-u.size) })
}

// SHA256 returns the hash of a closed upload, in hex.
func (u *Upload) SHA256() string {
	return u.sha256
}

func (u *Upload) blobSHA256() string { return hex.EncodeToString(u.blobSum.Sum(nil)) }

// spool is where uploads are written, on this machine, before they are stored.
func (s *Store) spool() string { return filepath.Join(s.opts.Dir, "tmp") }

func (s *Store) newSpoolPath() string { return filepath.Join(s.spool(), randomID()+uploadExt) }

// clearSpool deletes what was arriving when the last process ended.
func (s *Store) clearSpool() error {
	leftovers, err := os.ReadDir(s.spool())
	if errors.Is(err, fs.ErrNotExist) {
		return disk.MakeDir(s.spool())
	}
	for _, entry := range leftovers {
		if filepath.Ext(entry.Name()) == uploadExt {
			err = errors.Join(err, os.Remove(filepath.Join(s.spool(), entry.Name())))
		}
	}
	return err
}
