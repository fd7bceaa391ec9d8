package storage

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"syscall"

	"cmmail/crypto"
	"cmmail/internal/store/resumable"
)

// A watchedPart has its part looked into when a read fails.
type watchedPart struct {
	content io.ReaderAt
	onFault func()
}

func (w watchedPart) ReadAt(p []byte, offset int64) (int, error) {
	n, err := w.content.ReadAt(p, offset)
	if err != nil && !errors.Is(err, io.EOF) {
		w.onFault()
	}
	return n, err
}

// replaceIfDamaged has a media converted anew if one of its parts is damaged. The read that has
// failed stays failed, and the viewer's next one waits for the new part.
func (s *Store) replaceIfDamaged(media, part string) {
	// Without a transcoder, the other parts are better than none.
	if s.Ready() != nil || !s.member.AnyConverts() {
		return
	}
	// Many viewers may meet the damage at once, and one look at it is enough.
	release, err := s.Lease("verify " + media)
	if err != nil {
		return
	}
	defer release()
	if err := s.dropDamagedParts(media, part); err != nil {
		s.log.Error("cannot replace a damaged rendition; run cmstore check", "media", media, "error", err)
	}
}

func (s *Store) dropDamagedParts(media, part string) error {
	var original mediaRecord
	var record partRecord
	var found bool
	err := s.view(func(t *txn) {
		original, _ = mediaTable.Get(t, media)
		record, found = partTable.Get(t, part)
	})
	if err != nil || !found {
		return err
	}
	damage := verifyBlob(s.blobs, part, record.BlobSHA256)
	if !s.isDamage(damage) {
		return nil
	}
	// If the original is damaged too, the other parts are all that is left of the media.
	if err := verifyBlob(s.blobs, media, original.BlobSHA256); err != nil {
		return errors.Join(damage, err)
	}

	// The part may have been dropped since, which would also make it fail to verify.
	err = s.view(func(t *txn) {
		_, found = partTable.Get(t, part)
	})
	if err != nil || !found {
		return err
	}
	s.log.Error("a rendition is damaged; making it anew from the original", "media", media, "error", damage)
	return s.restartConversion(media)
}

// isDamage reports whether an error in reading a blob is the blob's own. An outage is not, and
// neither is a lack of descriptors or of permission.
func (s *Store) isDamage(err error) bool {
	if s.isOutage(err) {
		return false
	}
	if errno, ok := errors.AsType[syscall.Errno](err); ok {
		return errno == syscall.EIO || errors.Is(errno, fs.ErrNotExist)
	}
	return err != nil
}

// openPiece opens a piece of a resumable upload. Its errors tell damage from other faults.
func (s *Store) openPiece(id string, key *crypto.Key) (io.ReadCloser, error) {
	r, err := s.openBlob(id, key)
	if err != nil {
		return nil, s.explainPieceFault(err)
	}
	return pieceReader{ReadCloser: r, store: s}, nil
}

type pieceReader struct {
	io.ReadCloser
	store *Store
}

func (r pieceReader) Read(p []byte) (int, error) {
	n, err := r.ReadCloser.Read(p)
	if err != nil && !errors.Is(err, io.EOF) {
		return n, r.store.explainPieceFault(err)
	}
	return n, err
}

func (s *Store) explainPieceFault(err error) error {
	if !s.isDamage(err) {
		return err
	}
	s.log.Error("a piece of an upload is damaged; the upload must begin again", "error", err)
	return fmt.Errorf("%w: %w", resumable.ErrDamaged, err)
}
