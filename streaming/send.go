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
	// maxRanges keeps one request from costing a decryption for each of thousands of ranges.
	maxRanges = 16
	// stallLimit is how long a client may take nothing. A paused player that is cut off asks
	// again with Range.
	stallLimit = 5 * time.Minute
	// recheckInterval is how often a response moves its deadline and looks at its link again.
	// Neither is cheap enough for every write.
	recheckInterval = 2 * time.Second
	// maxWrite is the most that is written between two chances of such a check.
	maxWrite = 256 << 10
)

var errLinkEnded = errors.New("the link has ended")

// send serves decrypted content, with ranges, and returns how many bytes went out.
func (s *server) send(w http.ResponseWriter, r *http.Request, link *storage.Link, content rendition.Content) int64 {
	// RFC 9110 §14.2 says to ignore other units, but net/http refuses them.
	if !strings.HasPrefix(r.Header.Get("Range"), "bytes=") {
		r.Header.Del("Range")
	}
	if strings.Count(r.Header.Get("Range"), ",") >= maxRanges {
		refuseRanges(w, content.Size())
		return 0
	}

	source := &sourceReader{ReadSeeker: content}
	sink := &linkWriter{
		ResponseWriter: w,
		control:        http.NewResponseController(w),
		store:          s.store,
		link:           link,
		checked:        time.Now(),
	}
	sink.inMemory, _ = content.(*bytes.Reader)

	endBatching := tlsbatch.Writes(r.Context())
	defer endBatching()
	http.ServeContent(sink, r, "", time.Time{}, source)

	readErr := source.err.Load()
	if readErr != nil {
		s.log.Error("stored media does not read", "media", link.Media.ID, "error", *readErr)
	}
	if readErr != nil || sink.ended {
		// Only a broken connection keeps the client from taking what it got for the whole file.
		panic(http.ErrAbortHandler)
	}
	return sink.sent
}

func refuseRanges(w http.ResponseWriter, size int64) {
	w.Header().Del("Content-Disposition")
	w.Header().Set("Content-Range", fmt.Sprintf("bytes */%d", size))
	message := fmt.Sprintf("Ask for at most %d ranges at a time.", maxRanges)
	http.Error(w, message, http.StatusRequestedRangeNotSatisfiable)
}

// dropPageHeaders removes the headers that only a page needs from a response to our player. On a
// slow link, the headers of its many small requests cost as much as a tenth of the sound.
func dropPageHeaders(w http.ResponseWriter, r *http.Request) {
	if r.Method == http.MethodPost || isOwnPlayer(r) {
		w.Header().Del("Content-Security-Policy")
		w.Header().Del("Referrer-Policy")
	}
}

// A sourceReader keeps the error that [http.ServeContent] would drop.
type sourceReader struct {
	io.ReadSeeker
	// err is atomic because several ranges are read on another goroutine.
	err atomic.Pointer[error]
}

func (r *sourceReader) Read(p []byte) (int, error) {
	n, err := r.ReadSeeker.Read(p)
	if err != nil && !errors.Is(err, io.EOF) {
		r.err.Store(new(err))
	}
	return n, err
}

// A linkWriter counts what was sent, times out if the client stalls, and stops if its link ends.
type linkWriter struct {
	http.ResponseWriter
	control *http.ResponseController
	store   *storage.Store
	link    *storage.Link
	// inMemory is the content, if all of that is in memory.
	inMemory *bytes.Reader

	checked time.Time
	ended   bool
	sent    int64
}

func (w *linkWriter) Write(p []byte) (int, error) {
	written := 0
	for written < len(p) {
		if err := w.check(); err != nil {
			return written, err
		}
		n, err := w.ResponseWriter.Write(p[written:min(len(p), written+maxWrite)])
		written += n
		w.sent += int64(n)
		if err != nil {
			return written, err
		}
	}
	return written, nil
}

// check sets the deadline before the first write. From then on it moves the deadline at intervals,
// and fails if the link has ended.
func (w *linkWriter) check() error {
	due := time.Since(w.checked) > recheckInterval
	if due || w.sent == 0 {
		w.checked = time.Now()
		// Not every ResponseWriter has deadlines.
		_ = w.control.SetWriteDeadline(w.checked.Add(stallLimit))
	}
	w.ended = due && w.linkHasEnded()
	if w.ended {
		return errLinkEnded
	}
	return nil
}

// linkHasEnded reports false if the store cannot say, so that an outage breaks no download.
func (w *linkWriter) linkHasEnded() bool {
	fresh, err := w.store.Refresh(w.link)
	if err != nil {
		return false
	}
	return fresh.Ended != ""
}

type copyBuffer [128 << 10]byte

var copyBuffers = sync.Pool{
	New: func() any {
		return new(copyBuffer)
	},
}

// ReadFrom saves [io.Copy] from allocating a buffer for each response.
func (w *linkWriter) ReadFrom(r io.Reader) (int64, error) {
	if w.isRestOfMemory(r) {
		return w.inMemory.WriteTo(w)
	}

	// The wrapper hides ReadFrom, which CopyBuffer would otherwise call again.
	writeOnly := struct{ io.Writer }{Writer: w}
	buffer := copyBuffers.Get().(*copyBuffer)
	n, err := io.CopyBuffer(writeOnly, r, buffer[:])
	if err != nil {
		// The buffer is not reused, because HTTP/2 may still be reading it.
		return n, err
	}
	copyBuffers.Put(buffer)
	return n, nil
}

// isRestOfMemory reports whether r is all that is left of content in memory. That needs no copy.
func (w *linkWriter) isRestOfMemory(r io.Reader) bool {
	limited, isLimited := r.(*io.LimitedReader)
	if !isLimited || w.inMemory == nil {
		return false
	}
	_, isContent := limited.R.(*sourceReader)
	return isContent && limited.N == int64(w.inMemory.Len())
}
