package streaming

import (
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"
	"sync/atomic"
	"time"

	"cmmail/storage"
)

const (
	// maxRanges keeps one request from costing a decryption for each of thousands.
	maxRanges = 16
	// stallLimit is how long a client may take nothing. A paused player that is cut
	// off asks again with Range.
	stallLimit = 5 * time.Minute
)

// original serves the file as it was sent. A query marks a request that is no
// download: "play" from our player, "unconfirmed" from the Download link until a
// person clicks it.
func (s *server) original(w http.ResponseWriter, r *http.Request, link *storage.Link) {
	if strings.Count(r.Header.Get("Range"), ",") >= maxRanges {
		w.Header().Set("Content-Range", fmt.Sprintf("bytes */%d", link.Media.Size))
		http.Error(w, fmt.Sprintf("Ask for at most %d ranges at a time.", maxRanges), http.StatusRequestedRangeNotSatisfiable)
		return
	}
	file, err := s.store.Open(link)
	if err != nil {
		s.unavailable(r.Context(), w, err)
		return
	}
	defer file.Close()

	query := r.URL.Query()
	disposition := "attachment"
	if query.Has("play") {
		disposition = "inline"
	}
	h := w.Header()
	h.Set("Content-Type", link.Media.Type)
	h.Set("Content-Disposition", disposition+fileNameParams(link.Sending.Name))
	h.Set("ETag", `"`+link.Media.SHA256+`"`)
	h.Set("Cache-Control", "private, no-cache")

	source := &watchedReader{ReadSeeker: file}
	sink := &watchedWriter{ResponseWriter: w, control: http.NewResponseController(w)}
	http.ServeContent(sink, r, "", time.Time{}, source)
	if err := source.err.Load(); err != nil {
		s.log.Error("stored media does not read", "media", link.Media.ID, "error", *err)
		panic(http.ErrAbortHandler) // so that the client cannot take it for the whole file
	}
	if access, counts := estimate(h.Get("Content-Range"), sink.sent, link.Media.Size); counts && !query.Has("play") && !query.Has("unconfirmed") {
		s.store.Record(link, access)
	}
}

// estimate says what an answer to another player or a downloader amounts to. The
// whole file is a download, and a part of it was presumably played.
func estimate(contentRange string, sent, size int64) (access storage.Access, counts bool) {
	// Players read this much just to learn what a file is.
	probe := min(64<<10, size/4)
	var first, last, total int64
	_, err := fmt.Sscanf(contentRange, "bytes %d-%d/%d", &first, &last, &total)
	switch {
	case sent == size && (contentRange == "" || err == nil):
		return storage.Access{Downloads: 1}, true
	case err == nil && sent > probe:
		return storage.Access{Served: []storage.Range{{float64(first) / float64(size), float64(first+sent) / float64(size)}}}, true
	}
	return access, false
}

// fileNameParams follows RFC 6266 §4.3: ASCII for old clients, and UTF-8 if that
// is not the whole name.
func fileNameParams(name string) string {
	var plain, encoded strings.Builder
	for _, r := range name {
		if r < ' ' || r > '~' || strings.ContainsRune(`"\%/`, r) {
			r = '_'
		}
		plain.WriteRune(r)
	}
	if plain.String() == name {
		return `; filename="` + name + `"`
	}
	for _, c := range []byte(name) {
		if 'a' <= c|0x20 && c|0x20 <= 'z' || '0' <= c && c <= '9' || strings.IndexByte("-._", c) >= 0 {
			encoded.WriteByte(c)
		} else {
			fmt.Fprintf(&encoded, "%%%02X", c)
		}
	}
	return `; filename="` + plain.String() + `"; filename*=UTF-8''` + encoded.String()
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
