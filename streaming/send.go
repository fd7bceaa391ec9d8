package streaming

import (
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"
	"sync/atomic"
	"time"

	"cmmail/internal/rendition"
	"cmmail/storage"
)

const (
	// maxRanges keeps one request from costing a decryption for each of thousands.
	maxRanges = 16
	// stallLimit is how long a client may take nothing. A paused player that is cut
	// off asks again with Range.
	stallLimit = 5 * time.Minute
)

// send serves decrypted content, with ranges, and returns how many bytes went out.
func (s *server) send(w http.ResponseWriter, r *http.Request, link *storage.Link, content rendition.Content) int64 {
	if !strings.HasPrefix(r.Header.Get("Range"), "bytes=") {
		r.Header.Del("Range") // RFC 9110 §14.2 has other units ignored, and net/http refuses them
	}
	if strings.Count(r.Header.Get("Range"), ",") >= maxRanges {
		w.Header().Del("Content-Disposition")
		w.Header().Set("Content-Range", fmt.Sprintf("bytes */%d", content.Size()))
		http.Error(w, fmt.Sprintf("Ask for at most %d ranges at a time.", maxRanges), http.StatusRequestedRangeNotSatisfiable)
		return 0
	}
	source := &watchedReader{ReadSeeker: content, checked: time.Now(), works: func() bool {
		fresh, err := s.store.Refresh(link)
		return err != nil || fresh.Ended == ""
	}}
	sink := &watchedWriter{ResponseWriter: w, control: http.NewResponseController(w)}
	http.ServeContent(sink, r, "", time.Time{}, source)
	if err := source.err.Load(); err != nil {
		if !errors.Is(*err, errLinkEnded) {
			s.log.Error("stored media does not read", "media", link.Media.ID, "error", *err)
		}
		panic(http.ErrAbortHandler) // so that the client cannot take it for the whole file
	}
	return sink.sent
}

// lighten leaves out of an answer to our player what only a page needs. On a slow link,
// the headers of its many small requests cost as much as a tenth of the sound.
func lighten(w http.ResponseWriter, r *http.Request) {
	if r.Method == http.MethodPost || r.URL.Query().Has("play") {
		w.Header().Del("Content-Security-Policy")
		w.Header().Del("Referrer-Policy")
	}
}

// watchedReader keeps the error that http.ServeContent would drop, and ends with its link.
type watchedReader struct {
	io.ReadSeeker
	err     atomic.Pointer[error] // several ranges are read on another goroutine
	works   func() bool
	checked time.Time
}

func (r *watchedReader) Read(p []byte) (int, error) {
	n, err := r.ReadSeeker.Read(p)
	if time.Since(r.checked) > 2*time.Second {
		if r.checked = time.Now(); !r.works() {
			n, err = 0, errLinkEnded
		}
	}
	if err != nil && !errors.Is(err, io.EOF) {
		r.err.Store(new(err))
	}
	return n, err
}

// watchedWriter counts what was sent, and times out on silence.
type watchedWriter struct {
	http.ResponseWriter
	control *http.ResponseController
	sent    int64
}

func (w *watchedWriter) Write(p []byte) (int, error) {
	_ = w.control.SetWriteDeadline(time.Now().Add(stallLimit)) // not every ResponseWriter can
	n, err := w.ResponseWriter.Write(p)
	w.sent += int64(n)
	return n, err
}
