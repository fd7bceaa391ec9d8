package queue

import (
	"io"

	"cmmail/internal/mail/rewrite"
)

// WriteOriginal writes the message for a recipient who keeps it as it was sent. A file that was
// uploaded or recorded is attached. open returns the content of one of the entry's files.
func (e *Entry) WriteOriginal(w io.Writer, open func(file int) (io.ReadCloser, error)) error {
	if e.OriginalHeader != nil {
		return e.Layout.WriteBulkUnder(w, e.OriginalHeader, e.Skeleton, open)
	}
	files := e.AsSent().Files
	if len(files) == e.Layout.Media() {
		return e.Layout.WriteBulk(w, e.Skeleton, open)
	}
	var attachments []rewrite.Link
	for _, file := range files {
		attachments = append(attachments, rewrite.Link{Name: file.Name, Type: file.Type})
	}
	return e.Layout.WriteBulkWith(w, e.Skeleton, attachments, open)
}

// OriginalSize returns an upper bound of the bytes that [Entry.WriteOriginal] writes.
func (e *Envelope) OriginalSize() int64 {
	return e.AsSent().BulkSize() + int64(len(e.OriginalHeader))
}
