// Package sniff tells audio and video from all other files, by their content alone.
//
// [Candidate] looks at the start of a file and says whether it is worth storing. [Identify] decides once the whole
// file can be read, because an MP4 may keep its index at the end and an MP3 may start with megabytes of cover art.
//
// General-purpose sniffers are too lenient for this. They take any ISO base media file for video, including raw
// photos, and two bytes for an MP3. The store must not become a host for such files.
package sniff

import (
	"bytes"
	"errors"
	"io"
	"time"
)

// HeadSize is how many bytes from the start of a file [Candidate] needs.
const HeadSize = 16 << 10

// OtherType is the type under which a file that is not media is stored, whatever its label said. Such a file is
// never converted or shown, only downloaded.
const OtherType = "application/octet-stream"

// A Format describes a media file. It is the zero value for any other file.
type Format struct {
	Type     string        // the media type
	Ext      string        // the usual file name extension, with its dot
	Duration time.Duration // zero unless the container states it plainly
}

// Candidate reports whether a file that starts with head may be media.
func Candidate(head []byte) bool {
	return id3TagSize(head) > 0 || mayBeISO(head) || identifyHead(head).Type != ""
}

// Identify returns the format of a file. It fails only if the file cannot be read.
func Identify(r io.ReaderAt, size int64) (Format, error) {
	f := &file{r: r, size: size}
	format := f.identify()
	return format, f.err
}

// A file remembers its first read error. To the parsers, such a file merely ends early.
type file struct {
	r    io.ReaderAt
	size int64
	err  error
}

func (f *file) identify() Format {
	head := f.read(0, HeadSize)
	if id3TagSize(head) > 0 {
		return identifyAfterID3(f)
	}
	if mayBeISO(head) {
		return identifyISO(f, head)
	}
	format := identifyHead(head)
	if format.Ext == ".wav" {
		format.Duration = wavDuration(head, f.size)
	}
	return format
}

// read returns up to n bytes from an offset.
func (f *file) read(offset int64, n int) []byte {
	if f.err != nil || offset < 0 || offset >= f.size {
		return nil
	}
	b := make([]byte, min(int64(n), f.size-offset))
	n, err := f.r.ReadAt(b, offset)
	if err != nil && !errors.Is(err, io.EOF) {
		f.err = err
	}
	return b[:n]
}

// hasAt reports whether b holds any of the signatures at an offset.
func hasAt(b []byte, offset int, signatures ...string) bool {
	for _, s := range signatures {
		if end := offset + len(s); end <= len(b) && string(b[offset:end]) == s {
			return true
		}
	}
	return false
}

// contains reports whether b holds any of the signatures anywhere.
func contains(b []byte, signatures ...string) bool {
	for _, s := range signatures {
		if bytes.Contains(b, []byte(s)) {
			return true
		}
	}
	return false
}
