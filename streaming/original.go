package streaming

import (
	"fmt"
	"net/http"
	"strings"

	"cmmail/storage"
)

// maxProbeBytes is how much players read just to learn what a file is.
const maxProbeBytes = 64 << 10

// serveOriginal serves the file as it was sent.
func (s *server) serveOriginal(w http.ResponseWriter, r *http.Request, link *storage.Link) {
	file, err := s.store.Open(link)
	if err != nil {
		s.showUnavailable(w, r, err)
		return
	}
	defer file.Close()

	header := w.Header()
	header.Set("ETag", `"`+link.Media.SHA256+`"`)
	header.Set("Cache-Control", "private, no-cache")
	if link.Media.IsDownload() {
		s.sendDownload(w, r, link, file.SectionReader)
		return
	}

	disposition := "attachment"
	if isOwnPlayer(r) {
		disposition = "inline"
		s.keepWhileFetched(link)
	}
	header.Set("Content-Type", link.Media.Type)
	header.Set("Content-Disposition", disposition+fileNameParams(link.Sending.Name))
	sent := s.send(w, r, link, file.SectionReader)

	if isOwnPlayer(r) || isUnconfirmed(r) {
		return
	}
	if access, counts := estimateAccess(header.Get("Content-Range"), sent, link.Media.Size); counts {
		s.store.Record(link, access)
	}
}

// isUnconfirmed reports whether a request may be a scanner's. The Download link says "unconfirmed"
// until a person clicks it.
func isUnconfirmed(r *http.Request) bool {
	return r.URL.Query().Has("unconfirmed")
}

// estimateAccess says what a response to another player or to a downloader amounts to. The whole
// file is a download, and a range of it was presumably played.
func estimateAccess(contentRange string, sent, size int64) (access storage.Access, counts bool) {
	var first, last, total int64
	_, err := fmt.Sscanf(contentRange, "bytes %d-%d/%d", &first, &last, &total)
	isRange := err == nil

	if sent == size && (contentRange == "" || isRange) {
		return storage.Access{Downloads: 1}, true
	}
	isProbe := sent <= min(maxProbeBytes, size/4)
	if !isRange || isProbe {
		return storage.Access{}, false
	}
	return storage.Access{Served: []storage.Range{fractionsOf(first, sent, size)}}, true
}

// fractionsOf returns the place in a file of n bytes from an offset.
func fractionsOf(offset, n, size int64) storage.Range {
	return storage.Range{float64(offset) / float64(size), float64(offset+n) / float64(size)}
}

// fileNameParams returns the parameters of Content-Disposition (RFC 6266 §4.3). They have the name
// in ASCII for old clients, and also in UTF-8 if ASCII cannot hold all of it.
func fileNameParams(name string) string {
	ascii := strings.Map(func(r rune) rune {
		if r < ' ' || r > '~' || strings.ContainsRune(`"\%/`, r) {
			return '_'
		}
		return r
	}, name)

	params := `; filename="` + ascii + `"`
	if ascii != name {
		params += "; filename*=UTF-8''" + percentEncode(name)
	}
	return params
}

func percentEncode(text string) string {
	const plain = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-._"
	var encoded strings.Builder
	for _, c := range []byte(text) {
		if strings.IndexByte(plain, c) >= 0 {
			encoded.WriteByte(c)
		} else {
			fmt.Fprintf(&encoded, "%%%02X", c)
		}
	}
	return encoded.String()
}
