package storage

import (
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"path"
	"strings"

	"cmmail/crypto"
	"cmmail/internal/store/blob"
)

const (
	mediaFolder = "media"
	partFolder  = "renditions"
	pieceFolder = "uploads"
	blobExt     = ".age"
)

var blobFolders = []string{mediaFolder, partFolder, pieceFolder}

func blobName(id string) string {
	folder := mediaFolder
	if strings.Contains(id, partMark) {
		folder = partFolder
	} else if strings.Contains(id, pieceMark) {
		folder = pieceFolder
	}
	return path.Join(folder, id[:2], id+blobExt)
}

func blobID(name string) string { return strings.TrimSuffix(path.Base(name), blobExt) }

func isBlobName(name string) bool { return len(blobID(name)) > 1 && name == blobName(blobID(name)) }

// refersTo reports whether a blob is in use.
func (t *txn) refersTo(id string) bool {
	_, isMedia := mediaTable.Get(t, id)
	_, isPart := partTable.Get(t, id)
	_, isPiece := pieceTable.Get(t, id)
	return isMedia || isPart || isPiece
}

// verify checks a blob against the hash in its record.
func verify(blobs blob.Store, id, wantSum string) error {
	return copyBlob(io.Discard, blobs, id, wantSum)
}

// copyBlob writes a blob's ciphertext, and verifies it on the way.
func copyBlob(w io.Writer, blobs blob.Store, id, wantSum string) error {
	r, err := blobs.Read(blobName(id))
	if err != nil {
		return err
	}
	defer r.Close()
	sum := sha256.New()
	if _, err := io.Copy(io.MultiWriter(w, sum), r); err != nil {
		return err
	}
	if hex.EncodeToString(sum.Sum(nil)) != wantSum {
		return fmt.Errorf("%s is damaged: its hash has changed", blobs.Locate(blobName(id)))
	}
	return nil
}

// A Reader reads one blob.
type Reader struct {
	*io.SectionReader
	file blob.File
	done func()
}

// Close releases the blob.
func (r *Reader) Close() error {
	if r.done != nil {
		r.done()
	}
	return r.file.Close()
}

func openBlob(blobs blob.Store, name string, key *crypto.Key) (*Reader, error) {
	f, err := blobs.Open(name)
	if err != nil {
		return nil, err
	}
	plain, err := key.Decrypt(f, f.Size())
	if err != nil {
		return nil, errors.Join(fmt.Errorf("%s: %w", blobs.Locate(name), err), f.Close())
	}
	return &Reader{SectionReader: plain, file: f}, nil
}

func (s *Store) openBlob(id string, key *crypto.Key) (*Reader, error) {
	if err := s.health.blobs.get(); err != nil {
		return nil, err
	}
	return openBlob(s.blobs, blobName(id), key)
}

// openMedia opens a sending's original, which is then not evicted until the reader is closed.
func (s *Store) openMedia(of Sending, key *crypto.Key) (*Reader, error) {
	viewer := new(int)
	s.watch(viewer, of, forever)
	done := func() { s.watch(viewer, of, 0) }
	r, err := s.openBlob(of.MediaID, key)
	if err != nil {
		done()
		return nil, err
	}
	r.done = done
	return r, nil
}
