package transcode

import (
	"encoding/json"
	"fmt"
	"sync"
	"time"

	"cmmail/internal/media/rendition"
	"cmmail/storage"
)

const (
	minPartAge  = 200 * time.Millisecond
	maxPartAge  = 5 * time.Second
	maxPartSize = 64 << 20
)

// A partWriter batches pieces (segments, posters and the like) into parts, which are the files that the store keeps.
// add, flush and flushIfDue are safe for concurrent use.
type partWriter struct {
	lease *storage.Workpiece
	began time.Time // when the pass began

	mu       sync.Mutex
	budget   int64              // the bytes that may still be added
	upload   *storage.Upload    // the open part, or nil
	contents rendition.Contents // what the open part holds
	opened   time.Time
}

// add appends a piece to the open part.
func (w *partWriter) add(piece rendition.Piece, data []byte) error {
	w.mu.Lock()
	defer w.mu.Unlock()
	piece.Size = int64(len(data))
	w.budget -= piece.Size
	if w.budget < 0 {
		return &refusal{reason: reasonTooCostly, detail: "(the limit on the size of renditions)"}
	}

	if err := w.ensureOpen(); err != nil {
		return err
	}
	w.contents.Pieces = append(w.contents.Pieces, piece)
	if _, err := w.upload.Write(data); err != nil {
		return fmt.Errorf("writing a part: %w", err)
	}
	return nil
}

// ensureOpen starts a part unless one is open. The caller holds w.mu.
func (w *partWriter) ensureOpen() error {
	if w.upload != nil {
		return nil
	}
	upload, err := w.lease.NewPart()
	if err != nil {
		return fmt.Errorf("starting a part: %w", err)
	}
	w.upload = upload
	w.opened = time.Now()
	return nil
}

// partIsDue reports whether to store a part of the given size and age, which was opened so long into its pass.
//
// A piece can be played only once its part is stored, but each part costs several syncs. The first parts of a pass
// are therefore stored almost at once, and later ones less and less often.
func partIsDue(size int64, age, openedAfter time.Duration) bool {
	dueAge := min(max(openedAfter/4, minPartAge), maxPartAge)
	return size > maxPartSize || age >= dueAge
}

// flushIfDue stores the open part if it is old or large enough.
func (w *partWriter) flushIfDue() error {
	w.mu.Lock()
	defer w.mu.Unlock()
	var size int64
	for _, piece := range w.contents.Pieces {
		size += piece.Size
	}
	if w.upload == nil || !partIsDue(size, time.Since(w.opened), w.opened.Sub(w.began)) {
		return nil
	}
	return w.flushLocked()
}

// flush stores the open part. A layout with no pieces is stored too, in an empty part.
func (w *partWriter) flush() error {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.flushLocked()
}

func (w *partWriter) flushLocked() error {
	if w.upload == nil && w.contents.Layout == nil {
		return nil
	}
	if err := w.ensureOpen(); err != nil {
		return err
	}
	upload := w.upload
	defer upload.Discard()
	contents := w.contents
	w.upload = nil
	w.contents = rendition.Contents{Member: contents.Member}

	if err := upload.Close(); err != nil {
		return fmt.Errorf("closing a part: %w", err)
	}
	description, err := json.Marshal(contents)
	if err != nil {
		return fmt.Errorf("encoding the contents of a part: %w", err)
	}
	if err := w.lease.AddPart(upload, description); err != nil {
		return fmt.Errorf("storing a part: %w", err)
	}
	return nil
}

// discard drops what has not been stored.
func (w *partWriter) discard() {
	if w.upload != nil {
		w.upload.Discard()
	}
}
