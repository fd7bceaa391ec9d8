package storage

import (
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"os"
	"path"
	"strings"

	"cmmail/crypto"
	"cmmail/internal/store/blob"
	"cmmail/internal/store/disk"
	"cmmail/internal/store/resumable"
)

const (
	mediaFolder = "media"
	partFolder  = "renditions"
	pieceFolder = "uploads"
	blobExt     = ".age"
	// shardLength is how many characters of a blob's id name its subfolder.
	shardLength = 2
)

var blobFolders = []string{mediaFolder, partFolder, pieceFolder}

// blobName returns where a blob is stored. Its id tells whether it is a media, a part or a piece.
func blobName(id string) string {
	folder := mediaFolder
	switch {
	case strings.Contains(id, partMark):
		folder = partFolder
	case strings.Contains(id, resumable.PieceMark):
		folder = pieceFolder
	}
	return path.Join(folder, id[:shardLength], id+blobExt)
}

// blobID reverses blobName.
func blobID(name string) string {
	return strings.TrimSuffix(path.Base(name), blobExt)
}

// isBlobName reports whether blobName could have returned name.
func isBlobName(name string) bool {
	id := blobID(name)
	return len(id) >= shardLength && name == blobName(id)
}

// refersTo reports whether a blob is in use.
func (t *txn) refersTo(id string) bool {
	_, isMedia := mediaTable.Get(t, id)
	_, isPart := partTable.Get(t, id)
	isPiece := resumable.HasPiece(t.Txn, id)
	return isMedia || isPart || isPiece
}

// verifyBlob checks a blob against the hash in its record.
func verifyBlob(blobs blob.Store, id, wantSum string) error {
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

// spoolBlob puts a verified blob at a path in the spool, from where it can be put into target. The
// caller must remove the path even after an error.
func (s *Store) spoolBlob(id, sum, spoolPath string, target blob.Store) error {
	source, isLocal := s.blobs.(blob.Folder)
	if s.isOnSpoolDisk(target) {
		// This copy stays. A hard link would keep eviction from freeing anything.
		if err := s.checkRoomForCopy(id); err != nil {
			return err
		}
	} else if isLocal && os.Link(source.Locate(blobName(id)), spoolPath) == nil {
		// A hard link takes no room, so a store can be moved away from a full disk.
		return verifyBlob(source, id, sum)
	}

	file, err := disk.Create(spoolPath)
	if err != nil {
		return err
	}
	err = copyBlob(&disk.FloorWriter{File: file, Floor: s.opts.MinFree / 2}, s.blobs, id, sum)
	return errors.Join(err, file.Close())
}

func (s *Store) isOnSpoolDisk(blobs blob.Store) bool {
	folder, isLocal := blobs.(blob.Folder)
	if !isLocal {
		return false
	}
	info, err := os.Stat(s.spool())
	return err == nil && disk.Holds(string(folder), info)
}

// checkRoomForCopy fails if a copy of a blob would take the spool's disk below its minimum.
func (s *Store) checkRoomForCopy(id string) error {
	info, err := s.blobs.Stat(blobName(id))
	if err != nil {
		return err
	}
	free, err := disk.Free(s.spool())
	if err != nil {
		return err
	}
	if free-info.Size < s.opts.MinFree {
		return disk.ErrFloor
	}
	return nil
}

// hasBlobUnder reports whether the name of any blob starts with prefix.
func hasBlobUnder(blobs blob.Store, prefix string) (bool, error) {
	for _, err := range blobs.List(prefix) {
		if err != nil {
			return false, err
		}
		return true, nil
	}
	return false, nil
}

// A Reader reads the decrypted content of one blob.
type Reader struct {
	*io.SectionReader
	file    blob.File
	onClose func() // may be nil
}

// Close releases the blob.
func (r *Reader) Close() error {
	if r.onClose != nil {
		r.onClose()
	}
	return r.file.Close()
}

func decryptBlob(blobs blob.Store, name string, key *crypto.Key) (*Reader, error) {
	file, err := blobs.Open(name)
	if err != nil {
		return nil, err
	}
	plain, err := key.Decrypt(file, file.Size())
	if err != nil {
		return nil, errors.Join(fmt.Errorf("%s: %w", blobs.Locate(name), err), file.Close())
	}
	return &Reader{SectionReader: plain, file: file}, nil
}

// openBlob fails at once while the blobs are known to be down.
func (s *Store) openBlob(id string, key *crypto.Key) (*Reader, error) {
	if err := s.health.blobs.get(); err != nil {
		return nil, err
	}
	return decryptBlob(s.blobs, blobName(id), key)
}

// openMedia opens a sending's original, which is then not evicted until the reader is closed.
func (s *Store) openMedia(sending Sending, key *crypto.Key) (*Reader, error) {
	viewerKey := new(int) // Only its address matters.
	s.watch(viewerKey, sending, untilStopped)
	stopWatching := func() { s.watch(viewerKey, sending, 0) }

	r, err := s.openBlob(sending.MediaID, key)
	if err != nil {
		stopWatching()
		return nil, err
	}
	r.onClose = stopWatching
	return r, nil
}
