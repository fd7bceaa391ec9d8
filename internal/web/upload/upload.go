// Package upload takes files over HTTP, in pieces, so that a broken connection costs only
// the piece that was on its way.
//
//	POST  …/uploads        {"size": N}                 gives {"id": ID, "offset": 0}
//	PATCH …/uploads/ID     Upload-Offset: N, the bytes gives the new offset, with 409 if N was not it
//
// An upload lasts an hour after its last byte. Each piece may go to another node.
package upload

import (
	"cmp"
	"io"
	"net/http"
	"path"
	"time"

	"cmmail/internal/mail/rewrite"
	"cmmail/internal/media/sniff"
	"cmmail/internal/text/units"
	"cmmail/internal/web/pages"
	"cmmail/storage"
)

// stallLimit is how long a client may send nothing.
const stallLimit = 30 * time.Second

// ErrNotMedia is the reason why a file is not kept.
var ErrNotMedia = pages.Refuse(http.StatusUnsupportedMediaType, "it is not audio or video")

// Identify makes a file of a closed upload, if that is media. The store must never become
// a host for anything else.
func Identify(u *storage.Upload, name string) (storage.File, error) {
	var format sniff.Format
	err := u.Inspect(func(content *io.SectionReader) (err error) {
		format, err = sniff.Identify(content, content.Size())
		return err
	})
	if err == nil && format.Type == "" {
		err = ErrNotMedia
	}
	if name = cmp.Or(rewrite.CleanName(name), path.Dir(format.Type)); path.Ext(name) == "" {
		name += format.Ext
	}
	return storage.File{Upload: u, Name: name, Type: format.Type, Duration: format.Duration}, err
}

// Receive reads a whole file at once. The caller discards it.
func Receive(store *storage.Store, r io.Reader, name string, limit int64) (storage.File, error) {
	u, err := store.NewUpload()
	if err != nil {
		return storage.File{}, err
	}
	n, err := io.Copy(u, io.LimitReader(r, limit+1))
	if n > limit {
		err = tooLarge(limit)
	}
	var file storage.File
	if err = cmp.Or(err, u.Close()); err == nil {
		file, err = Identify(u, name)
	}
	if err != nil {
		u.Discard()
	}
	return file, err
}

func tooLarge(limit int64) error {
	return pages.Refuse(http.StatusRequestEntityTooLarge, "the file is larger than the limit of %s", units.Size(limit))
}

// Body returns a request's body, which may take any time as long as it keeps coming.
func Body(w http.ResponseWriter, r *http.Request) io.Reader {
	return patient{r.Body, http.NewResponseController(w)}
}

type patient struct {
	io.Reader
	control *http.ResponseController
}

func (p patient) Read(b []byte) (int, error) {
	_ = p.control.SetReadDeadline(time.Now().Add(stallLimit)) // not every ResponseWriter can
	_ = p.control.SetWriteDeadline(time.Now().Add(4 * stallLimit))
	return p.Reader.Read(b)
}
