package streaming

import (
	"fmt"
	"net/http"
	"strings"

	"cmmail/storage"
)

// original serves the file as it was sent. A query marks a request that is no
// download: "play" from our player, "unconfirmed" from the Download link until a
// person clicks it.
func (s *server) original(w http.ResponseWriter, r *http.Request, link *storage.Link) {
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

	sent := s.send(w, r, link, file.SectionReader)
	if access, counts := estimate(h.Get("Content-Range"), sent, link.Media.Size); counts && !query.Has("play") && !query.Has("unconfirmed") {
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
