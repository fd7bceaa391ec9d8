// Package upload takes files over HTTP. [Receive] reads a file at once. A [Pool] takes one in
// pieces, so that a broken connection costs only the piece that was on its way:
//
//	POST  …/uploads      {"size": N}                  gives {"id": ID, "offset": 0}
//	PATCH …/uploads/ID   Upload-Offset: N, the bytes  gives the new offset, or 409 and the right one
//
// Such an upload lasts an hour after its last byte. Each piece may go to another node.
package upload

import (
	"cmp"
	"context"
	"errors"
	"io"
	"net/http"
	"time"

	"cmmail/internal/mail/rewrite"
	"cmmail/internal/media/clamd"
	"cmmail/internal/media/sniff"
	"cmmail/internal/text/units"
	"cmmail/internal/web/pages"
	"cmmail/storage"
)

const (
	// readTimeout is how long a client may send nothing.
	readTimeout = 30 * time.Second
	// answerTimeout is how long the answer may take, from the last read or from the end of a scan.
	answerTimeout = 2 * time.Minute
)

// ErrNotMedia is the refusal of a file that is not audio or video.
var ErrNotMedia = pages.Refuse(http.StatusUnsupportedMediaType, "it is not audio or video")

// An Offer is what is known of a file besides its content.
type Offer struct {
	Name string
	// Source says in the log where a refused file came from. It must not hold a token.
	Source string
	// OtherFiles allows a file that is not media. Only a rule for one of our own users can do that.
	OtherFiles bool
}

// Identify returns a closed upload as a file, if it may be stored. Every file that has passed no mail filter comes
// through here. Its content must be media, because the store must never become a stranger's host for anything else,
// and it must pass the virus scanner. The name of media gets an extension that fits the content.
func Identify(ctx context.Context, u *storage.Upload, offer Offer) (storage.File, error) {
	var format sniff.Format
	err := u.Inspect(func(content *io.SectionReader) (err error) {
		format, err = sniff.Identify(content, content.Size())
		return err
	})
	if err != nil {
		return storage.File{}, err
	}
	if format.Type == "" && !offer.OtherFiles {
		return storage.File{}, ErrNotMedia
	}

	file := storage.File{Upload: u, Type: cmp.Or(format.Type, sniff.OtherType), Duration: format.Duration}
	file.Name = cmp.Or(sniff.FitName(rewrite.CleanName(offer.Name), file.Type), "attachment.bin")
	if err := file.Scan(ctx, offer.Source); err != nil {
		return storage.File{}, err
	}
	return file, nil
}

// Receive reads a whole file of at most limit bytes, and passes it through [Identify]. The caller discards it.
func Receive(ctx context.Context, store *storage.Store, r io.Reader, offer Offer, limit int64) (storage.File, error) {
	u, err := store.NewUpload()
	if err != nil {
		return storage.File{}, err
	}
	file, err := receiveInto(ctx, u, r, offer, limit)
	if err != nil {
		u.Discard()
	}
	return file, err
}

func receiveInto(ctx context.Context, u *storage.Upload, r io.Reader, offer Offer, limit int64) (storage.File, error) {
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
	return Identify(ctx, u, offer)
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
	n, err := r.body.Read(p)
	if errors.Is(err, io.EOF) {
		allowForScan(r.control)
	}
	return n, err
}

// allowForScan gives the answer time for the longest scan.
func allowForScan(control *http.ResponseController) {
	deadline := time.Now().Add(clamd.Timeout + answerTimeout)
	_ = control.SetReadDeadline(deadline)
	_ = control.SetWriteDeadline(deadline)
}
