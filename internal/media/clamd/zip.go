package clamd

import (
	"archive/zip"
	"errors"
	"fmt"
	"io"
)

// maxZipDirectory bounds the memory that the list of a ZIP file's members takes. It has room for the 10,000 members
// that clamd scans by default, with long names.
const maxZipDirectory = 4 << 20

// largestZipMember returns the largest size that a ZIP file states for a member, or 0 for any other file.
func largestZipMember(content *io.SectionReader) (int64, error) {
	limited := &limitedReaderAt{r: content, left: maxZipDirectory}
	archive, _ := zip.NewReader(limited, content.Size()) // Only the errors of reading matter.
	if limited.err != nil || archive == nil {
		return 0, limited.err
	}
	var largest uint64
	for _, member := range archive.File {
		largest = max(largest, member.UncompressedSize64)
	}
	return int64(min(largest, beyondAnyLimit)), nil
}

// A limitedReaderAt fails once it has read a number of bytes, and remembers why it has failed.
type limitedReaderAt struct {
	r    io.ReaderAt
	left int
	err  error
}

func (l *limitedReaderAt) ReadAt(p []byte, offset int64) (int, error) {
	l.left -= len(p)
	if l.left < 0 {
		l.err = pastLimit("the number of files in an archive")
		return 0, l.err
	}
	n, err := l.r.ReadAt(p, offset)
	if err != nil && !errors.Is(err, io.EOF) {
		l.err = fmt.Errorf("reading the file for its scan: %w", err)
	}
	return n, err
}
