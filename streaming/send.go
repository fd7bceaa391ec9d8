package streaming

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"cmmail/internal/gather"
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
	defer gather.Writes(r.Context())()
	if held, inMemory := content.(*bytes.Reader); inMemory && r.Method == http.MethodGet && r.Header.Get("Range") == "" { // which saves a copy
		w.Header().Set("Content-Length", strconv.FormatInt(held.Size(), 10))
		_, _ = held.WriteTo(sink) // fails only if the client has gone
		return sink.sent
	}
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
	renewed time.Time
	sent    int64
}

func (w *watchedWriter) Write(p []byte) (int, error) {
	if time.Since(w.renewed) > time.Second { // over HTTP/2 this is not cheap
		w.renewed = time.Now()
		_ = w.control.SetWriteDeadline(w.renewed.Add(stallLimit)) // not every ResponseWriter can
	}
	n, err := w.ResponseWriter.Write(p)
	w.sent += int64(n)
	return n, err
}

var copyBuffers = sync.Pool{New: func() any { return new([64 << 10]byte) }}

// ReadFrom saves io.Copy a buffer for each answer.
func (w *watchedWriter) ReadFrom(r io.Reader) (int64, error) {
	buffer := copyBuffers.Get().(*[64 << 10]byte)
	n, err := io.CopyBuffer(struct{ io.Writer }{w}, r, buffer[:])
	if err == nil { // after a failure, HTTP/2 may still be reading it
		copyBuffers.Put(buffer)
	}
	return n, err
}
