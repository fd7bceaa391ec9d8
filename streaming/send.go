package streaming

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"cmmail/internal/media/rendition"
	"cmmail/internal/network/tlsbatch"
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
	source := &watchedReader{ReadSeeker: content}
	sink := &watchedWriter{ResponseWriter: w, control: http.NewResponseController(w), checked: time.Now(), works: func() bool {
		fresh, err := s.store.Refresh(link)
		return err != nil || fresh.Ended == ""
	}}
	sink.held, _ = content.(*bytes.Reader)
	defer tlsbatch.Writes(r.Context())()
	http.ServeContent(sink, r, "", time.Time{}, source)
	err := source.err.Load()
	if err != nil {
		s.log.Error("stored media does not read", "media", link.Media.ID, "error", *err)
	}
	if err != nil || sink.ended {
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

// watchedReader keeps the error that http.ServeContent would drop.
type watchedReader struct {
	io.ReadSeeker
	err atomic.Pointer[error] // several ranges are read on another goroutine
}

func (r *watchedReader) Read(p []byte) (int, error) {
	n, err := r.ReadSeeker.Read(p)
	if err != nil && !errors.Is(err, io.EOF) {
		r.err.Store(new(err))
	}
	return n, err
}

// watchedWriter counts what was sent, times out on silence, and ends with its link.
type watchedWriter struct {
	http.ResponseWriter
	control *http.ResponseController
	held    *bytes.Reader // the content, if that is in memory
	works   func() bool
	checked time.Time
	ended   bool
	sent    int64
}

func (w *watchedWriter) Write(p []byte) (n int, err error) {
	const step = 256 << 10
	for n < len(p) && err == nil {
		// Neither is cheap enough for every write.
		due := time.Since(w.checked) > 2*time.Second
		if due || w.sent == 0 {
			w.checked = time.Now()
			_ = w.control.SetWriteDeadline(w.checked.Add(stallLimit)) // not every ResponseWriter can
		}
		if w.ended = due && !w.works(); w.ended {
			return n, errLinkEnded
		}
		var written int
		written, err = w.ResponseWriter.Write(p[n:min(len(p), n+step)])
		n, w.sent = n+written, w.sent+int64(written)
	}
	return n, err
}

var copyBuffers = sync.Pool{New: func() any { return new([128 << 10]byte) }}

// ReadFrom saves io.Copy a buffer for each answer, and the copy too if all the rest of what is held is asked for.
func (w *watchedWriter) ReadFrom(r io.Reader) (int64, error) {
	if rest, is := r.(*io.LimitedReader); is && w.held != nil {
		if _, isContent := rest.R.(*watchedReader); isContent && rest.N == int64(w.held.Len()) {
			return w.held.WriteTo(w)
		}
	}
	buffer := copyBuffers.Get().(*[128 << 10]byte)
	n, err := io.CopyBuffer(struct{ io.Writer }{w}, r, buffer[:])
	if err == nil { // after a failure, HTTP/2 may still be reading it
		copyBuffers.Put(buffer)
	}
	return n, err
}
