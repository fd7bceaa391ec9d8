package storage

import (
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"hash"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"sync"

	"cmmail/crypto"
	"cmmail/internal/store/blob"
	"cmmail/internal/store/disk"
)

const (
	// uploadExt ends the name of every file that the store puts in the spool.
	uploadExt = ".upload"
	// roomCheckInterval is how many bytes an upload may grow between two checks of free disk.
	roomCheckInterval = 16 << 20
)

// An Upload encrypts and hashes one file as it is written. After Close, either
// commit it or discard it.
type Upload struct {
	store  *Store
	id     string
	path   string
	key    *crypto.Key
	size   int64
	sha256 string // set by Close

	// Data flows from buffer through encrypter into file.
	buffer    *disk.Behind
	encrypter io.WriteCloser
	file      io.WriteCloser

	plainSum hash.Hash
	blobSum  hash.Hash

	uncounted sync.Once
}

// NewUpload starts a file under a new key.
func (s *Store) NewUpload() (*Upload, error) {
	key, err := crypto.NewKey()
	if err != nil {
		return nil, err
	}
	return s.newUpload(randomID(), key)
}

func (s *Store) newUpload(id string, key *crypto.Key) (*Upload, error) {
	path := filepath.Join(s.spool(), id+uploadExt)
	file, err := disk.Create(path)
	if err != nil {
		return nil, err
	}

	u := &Upload{store: s, id: id, path: path, key: key, file: file, plainSum: sha256.New(), blobSum: sha256.New()}
	// A file that becomes a blob in a folder must be synced, so its write-back starts early.
	if _, isFolder := s.blobs.(blob.Folder); isFolder {
		u.file = &disk.Eager{File: file}
	}
	u.encrypter, err = key.Encrypt(io.MultiWriter(u.file, u.blobSum))
	if err != nil {
		u.removeFile()
		return nil, err
	}
	u.buffer = disk.WriteBehind(u.encrypter)
	return u, nil
}

// Write adds to the file.
func (u *Upload) Write(p []byte) (int, error) {
	newSize := u.size + int64(len(p))
	if newSize/roomCheckInterval > u.size/roomCheckInterval {
		if err := u.store.checkRoomForUploads(); err != nil {
			return 0, err
		}
	}

	n, err := u.buffer.Write(p)
	u.plainSum.Write(p[:n])
	u.size += int64(n)
	u.store.uploading.Add(int64(n))
	return n, err
}

// Close ends the writing. The file is not durable until it is committed.
func (u *Upload) Close() error {
	err := errors.Join(u.buffer.Wait(), u.encrypter.Close(), u.file.Close())
	u.sha256 = hex.EncodeToString(u.plainSum.Sum(nil))

	// The buffers are dropped, because they add up in a message with many files.
	u.encrypter = nil
	u.buffer = new(disk.Behind)
	return err
}

// Open reads a closed upload.
func (u *Upload) Open() (*Reader, error) {
	return decryptBlob(blob.Folder(u.store.spool()), filepath.Base(u.path), u.key)
}

// Inspect calls read with the content of a closed upload. The reader lasts until read returns.
func (u *Upload) Inspect(read func(*io.SectionReader) error) error {
	r, err := u.Open()
	if err != nil {
		return err
	}
	defer r.Close()
	return read(r.SectionReader)
}

// Discard deletes the temporary file. If the upload was committed, it stays in the store.
func (u *Upload) Discard() {
	_ = u.buffer.Wait() // A failed write no longer matters.
	u.removeFile()
	u.stopCounting()
}

// removeFile ignores errors, because start-up clears away a file that cannot be removed now.
func (u *Upload) removeFile() {
	_ = u.file.Close()
	_ = os.Remove(u.path)
}

// stopCounting takes the upload out of the store's count of bytes that are being uploaded.
func (u *Upload) stopCounting() {
	u.uncounted.Do(func() { u.store.uploading.Add(-u.size) })
}

// SHA256 returns the hash of a closed upload, in hex.
func (u *Upload) SHA256() string {
	return u.sha256
}

func (u *Upload) blobSHA256() string {
	return hex.EncodeToString(u.blobSum.Sum(nil))
}

// spool returns the folder on this machine in which files are written before they are stored.
func (s *Store) spool() string {
	return filepath.Join(s.opts.Dir, "tmp")
}

func (s *Store) newSpoolPath() string {
	return filepath.Join(s.spool(), randomID()+uploadExt)
}

// clearSpool deletes the files that were being written when the previous process ended.
func (s *Store) clearSpool() error {
	leftovers, err := os.ReadDir(s.spool())
	if errors.Is(err, fs.ErrNotExist) {
		return disk.MakeDir(s.spool())
	}
	errs := []error{err}
	for _, entry := range leftovers {
		if filepath.Ext(entry.Name()) == uploadExt {
			errs = append(errs, os.Remove(filepath.Join(s.spool(), entry.Name())))
		}
	}
	return errors.Join(errs...)
}
