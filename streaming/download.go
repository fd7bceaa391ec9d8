package streaming

import (
	"fmt"
	"io"
	"net/http"
	"strings"

	"cmmail/internal/media/sniff"
	"cmmail/storage"
)

// downloadPolicy takes our origin, and all scripts, from a browser that shows a download after all.
const downloadPolicy = "sandbox; default-src 'none'; frame-ancestors 'none'"

// sendDownload serves a file that is neither audio nor video. It may be HTML or a script, so
// nothing in a request changes the headers that make a browser save it.
func (s *server) sendDownload(w http.ResponseWriter, r *http.Request, link *storage.Link, file *io.SectionReader) {
	header := w.Header()
	header.Set("Content-Type", sniff.OtherType)
	header.Set("Content-Disposition", "attachment"+fileNameParams(link.Sending.Name))
	header.Set("Content-Security-Policy", downloadPolicy)
	// Elements such as img and video ignore the type, so other sites may not load the file at all.
	header.Set("Cross-Origin-Resource-Policy", "same-origin")

	// Several ranges would need a multipart type. RFC 9110 §14.2 lets a server send the whole file.
	if strings.Contains(r.Header.Get("Range"), ",") {
		r.Header.Del("Range")
	}
	sent := s.send(w, r, link, file)

	isErrorText := header.Get("Content-Type") != sniff.OtherType
	if sent == 0 || isErrorText || isUnconfirmed(r) {
		return
	}
	s.store.Record(link, downloadAccess(header.Get("Content-Range"), sent, link.Media.Size))
}

// downloadAccess says what a response with some of a download's bytes amounts to. The store adds up
// the parts of a download that is resumed, or fetched in ranges.
func downloadAccess(contentRange string, sent, size int64) storage.Access {
	if sent == size {
		return storage.Access{Downloads: 1}
	}
	var first int64
	_, _ = fmt.Sscanf(contentRange, "bytes %d-", &first) // Without a range, the response starts at 0.
	return storage.Access{Fetched: []storage.Range{fractionsOf(first, sent, size)}}
}
