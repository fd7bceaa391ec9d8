package storage

import (
	"archive/tar"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"io"
	"maps"
	"regexp"
	"slices"
	"time"
)

// A backup is a tar file that is written in one pass, with no copy of anything on the disk:
//
//	server.key             unless it is kept apart
//	catalog/NNNNNNNN.rows  the catalog at one moment, in pieces: see [rowsFile]
//	media/, renditions/    the blobs, whose hashes are in the catalog
//	manifest.json          what happened while the backup was written: see [manifest]
//	SHA256SUMS             the hashes of all files but the blobs, as sha256sum prints them
//
// A backup of release 1.0.0 has only the key, the bbolt file catalog.db and the blobs.
const (
	rowsFolder   = "catalog"
	manifestName = "manifest.json"
	sumsName     = "SHA256SUMS"
)

// backupMember matches the names that a backup may hold. None of them leads out of the folder.
var backupMember = regexp.MustCompile(`^(server\.key|catalog\.db|catalog/[0-9]+\.rows|manifest\.json|SHA256SUMS|` +
	`(media|renditions)/[a-z0-9]{2}/[a-z0-9][a-z0-9.]*\.age)$`)

// A manifest says how a backup differs from the store as it was when the backup began.
type manifest struct {
	// Deleted has the ids of the blobs that were deleted on purpose before they were saved.
	Deleted []string `json:"deleted,omitempty"`
	// Endings says how the sendings of the deleted media have ended, by their ids.
	Endings map[string]Ending `json:"endings,omitempty"`
}

// checksums has the SHA-256 of files in hex, by their names.
type checksums map[string]string

// text returns the content of SHA256SUMS.
func (c checksums) text() []byte {
	var text []byte
	for _, name := range slices.Sorted(maps.Keys(c)) {
		text = fmt.Appendf(text, "%s  %s\n", c[name], name)
	}
	return text
}

// An archiveWriter writes the files of a backup. It keeps the first error of the output, so that
// this is never taken for damage in the store.
type archiveWriter struct {
	tar  *tar.Writer
	now  func() time.Time
	sums checksums
	left int64 // how many bytes the current file still lacks
	err  error
}

func newArchiveWriter(w io.Writer, now func() time.Time) *archiveWriter {
	return &archiveWriter{tar: tar.NewWriter(wholeWriter{w: w}), now: now, sums: checksums{}}
}

func (a *archiveWriter) beginFile(name string, size int64) {
	if a.err != nil {
		return
	}
	a.left = size
	a.err = a.tar.WriteHeader(&tar.Header{Name: name, Size: size, Mode: 0o600, ModTime: a.now()})
}

// Write adds to the current file. It drops what goes beyond the file's size.
func (a *archiveWriter) Write(p []byte) (int, error) {
	if a.err != nil {
		return 0, a.err
	}
	n, err := a.tar.Write(p[:min(int64(len(p)), a.left)])
	a.left -= int64(n)
	a.err = err
	if err != nil {
		return n, err
	}
	return len(p), nil
}

// endFile fills up a file that could not be read to its end, because its size is in its header.
func (a *archiveWriter) endFile() error {
	if a.left == 0 {
		return a.err
	}
	zeros := make([]byte, 64<<10)
	for a.left > 0 && a.err == nil {
		_, _ = a.Write(zeros) // The error is kept in a.err.
	}
	return a.err
}

// addFile writes a file that is not a blob.
func (a *archiveWriter) addFile(name string, content []byte) error {
	sum := sha256.Sum256(content)
	a.sums[name] = hex.EncodeToString(sum[:])
	a.beginFile(name, int64(len(content)))
	_, err := a.Write(content)
	return err
}

func (a *archiveWriter) close() error {
	if err := a.addFile(sumsName, a.sums.text()); err != nil {
		return err
	}
	return a.tar.Close()
}

// A wholeWriter turns a short write into an error. Package tar trusts its writer to do so.
type wholeWriter struct {
	w io.Writer
}

func (w wholeWriter) Write(p []byte) (int, error) {
	n, err := w.w.Write(p)
	if n < len(p) && err == nil {
		return n, io.ErrShortWrite
	}
	return n, err
}
