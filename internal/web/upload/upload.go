// Package upload takes media files over HTTP. [Receive] reads a file at once. A [Pool] takes one in
// pieces, so that a broken connection costs only the piece that was on its way:
//
//	POST  …/uploads      {"size": N}                  gives {"id": ID, "offset": 0}
//	PATCH …/uploads/ID   Upload-Offset: N, the bytes  gives the new offset, or 409 and the right one
//
// Such an upload lasts an hour after its last byte. Each piece may go to another node.
package upload

import (
	"io"
	"net/http"
	"time"

	"cmmail/internal/mail/rewrite"
	"cmmail/internal/media/sniff"
	"cmmail/internal/text/units"
	"cmmail/internal/web/pages"
	"cmmail/storage"
)

const (
	// readTimeout is how long a client may send nothing.
	readTimeout = 30 * time.Second
	// answerTimeout is how long the answer may take, from the last read.
	answerTimeout = 2 * time.Minute
)

// ErrNotMedia is the refusal of a file that is not audio or video.
var ErrNotMedia = pages.Refuse(http.StatusUnsupportedMediaType, "it is not audio or video")

// Identify returns a closed upload as a file, if its content is media. The store must never become
// a host for anything else. Its name gets an extension that fits the content.
func Identify(u *storage.Upload, name string) (storage.File, error) {
	var format sniff.Format
	err := u.Inspect(func(content *io.SectionReader) (err error) {
		format, err = sniff.Identify(content, content.Size())
		return err
	})
	if err != nil {
		return storage.File{}, err
	}
	if format.Type == "" {
		return storage.File{}, ErrNotMedia
	}

	name = sniff.FitName(rewrite.CleanName(name), format.Type)
	return storage.File{Upload: u, Name: name, Type: format.Type, Duration: format.Duration}, nil
}

// Receive reads a whole media file of at most limit bytes. The caller discards it.
func Receive(store *storage.Store, r io.Reader, name string, limit int64) (storage.File, error) {
	u, err := store.NewUpload()
	if err != nil {
		return storage.File{}, err
	}
	file, err := receiveInto(u, r, name, limit)
	if err != nil {
		u.Discard()
	}
	return file, err
}

func receiveInto(u *storage.Upload, r io.Reader, name string, limit int64) (storage.File, error) {
	size, copyErr := io.Copy(u, io.LimitReader(r, limit+1))
	closeErr := u.Close()
	switch {
	case size > limit:
		return storage.File{}, tooLarge(limit)
	case copyErr != nil:
		return storage.File{}, copyErr
	case closeErr != nil:
		return storage.File{}, closeErr
	}
	return Identify(u, name)
}

func tooLarge(limit int64) error {
	return pages.Refuse(http.StatusRequestEntityTooLarge, "the file is larger than the limit of %s", units.Size(limit))
}

// Body returns a request's body, which may take any time as long as bytes keep coming.
func Body(w http.ResponseWriter, r *http.Request) io.Reader {
	return deadlineReader{body: r.Body, control: http.NewResponseController(w)}
}

// A deadlineReader moves the connection's deadlines forward with each read.
type deadlineReader struct {
	body    io.Reader
	control *http.ResponseController
}

func (r deadlineReader) Read(p []byte) (int, error) {
	// Not every ResponseWriter has deadlines.
	_ = r.control.SetReadDeadline(time.Now().Add(readTimeout))
	_ = r.control.SetWriteDeadline(time.Now().Add(answerTimeout))
	return r.body.Read(p)
}
