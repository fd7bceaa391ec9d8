package transcode

import (
	"encoding/json"
	"sync"
	"time"

	"cmmail/internal/media/rendition"
	"cmmail/storage"
)

// A partWriter gathers pieces into parts. It is safe for concurrent use.
//
// A piece can be played once its part is stored, and each part costs some syncs. So the
// first parts are closed at once, and later ones ever less often.
type partWriter struct {
	work  *storage.Workpiece
	began time.Time
	// room is the bytes that may still be made.
	room int64

	mu       sync.Mutex
	upload   *storage.Upload
	contents rendition.Contents
	opened   time.Time
}

const (
	minPartAge  = 200 * time.Millisecond
	maxPartAge  = 5 * time.Second
	maxPartSize = 64 << 20
)

func (w *partWriter) add(piece rendition.Piece, data []byte) error {
	w.mu.Lock()
	defer w.mu.Unlock()
	piece.Size = int64(len(data))
	if w.room -= piece.Size; w.room < 0 {
		return &refusal{tooCostly, "(the limit on the size of renditions)"}
	}
	if err := w.open(); err != nil {
		return err
	}
	w.contents.Pieces = append(w.contents.Pieces, piece)
	_, err := w.upload.Write(data)
	return err
}

func (w *partWriter) open() (err error) {
	if w.upload == nil {
		w.upload, err = w.work.NewPart()
		w.opened = time.Now()
	}
	return err
}

// flushIfDue stores the open part if it is old or large enough.
func (w *partWriter) flushIfDue() error {
	w.mu.Lock()
	var size int64
	for _, piece := range w.contents.Pieces {
		size += piece.Size
	}
	due := w.upload != nil && (size > maxPartSize || time.Since(w.opened) >= min(max(w.opened.Sub(w.began)/4, minPartAge), maxPartAge))
	w.mu.Unlock()
	if !due {
		return nil
	}
	return w.flush()
}

func (w *partWriter) flush() error {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.upload == nil && w.contents.Layout == nil {
		return nil
	}
	if err := w.open(); err != nil {
		return err
	}
	upload, contents := w.upload, w.contents
	w.upload, w.contents = nil, rendition.Contents{Member: contents.Member}
	defer upload.Discard()
	if err := upload.Close(); err != nil {
		return err
	}
	text, err := json.Marshal(contents)
	if err != nil {
		return err
	}
	return w.work.AddPart(upload, text)
}

// discard drops what has not been stored.
func (w *partWriter) discard() {
	if w.upload != nil {
		w.upload.Discard()
	}
}
