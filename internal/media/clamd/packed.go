package clamd

import (
	"bufio"
	"bytes"
	"cmp"
	"compress/bzip2"
	"compress/flate"
	"compress/gzip"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
)

const (
	// maxDepth stays below clamd's default MaxRecursion of 16 even if each level is a compressed tar file, which
	// clamd counts as two.
	maxDepth = 7
	// maxUnpacked bounds the work that a small file can cause.
	maxUnpacked = 2 * MaxSize

	zipMagic = "PK\x03\x04"
)

// unknownFormats are the starts of archives that clamd unpacks and measure cannot: 7-Zip, RAR, xz and CAB.
var unknownFormats = []string{"7z\xbc\xaf\x27\x1c", "Rar!\x1a\x07", "\xfd7zXZ\x00", "MSCF\x00\x00\x00\x00"}

// contents describes what is packed in a file, at all levels.
type contents struct {
	largest, total   int64
	files            int
	hasUnknownFormat bool
}

// measure unpacks the ZIP, gzip and bzip2 data in a file, and keeps none of it. It reads the file once, from its
// start, so that a ZIP file within another needs no memory, and a false size in a directory does no harm.
func measure(ctx context.Context, file io.Reader) (contents, error) {
	m := &measurer{ctx: ctx}
	top := &countingReader{r: file, measurer: m}
	m.walk(top, 0)
	if m.err != nil {
		return contents{}, m.err
	}
	if !errors.Is(top.err, io.EOF) {
		return contents{}, fmt.Errorf("reading the file for its scan: %w", top.err)
	}
	return m.contents, nil
}

// A measurer ignores damage in what is packed, because clamd too scans what comes before the damage.
type measurer struct {
	contents
	ctx  context.Context
	read int64 // at all levels
	err  error // ends the walk
}

// walk reads r to its end, and adds what is packed in it.
func (m *measurer) walk(r io.Reader, depth int) {
	// With a buffered reader, a decompressor reads no further than its data.
	buffered := bufio.NewReader(r)
	start, _ := buffered.Peek(8)
	switch head := string(start); {
	case hasPrefix(head, unknownFormats...):
		m.hasUnknownFormat = true
	case hasPrefix(head, "BZh"):
		m.add(bzip2.NewReader(buffered), depth+1)
	case hasPrefix(head, "\x1f\x8b\x08"):
		m.addGzip(buffered, depth+1)
	}
	for skipPast(buffered, []byte(zipMagic)) {
		m.addZipMember(buffered, depth+1)
	}
}

func (m *measurer) add(member io.Reader, depth int) {
	if depth > maxDepth {
		m.err = pastLimit("the depth of archives within archives")
		return
	}
	counted := &countingReader{r: member, measurer: m}
	m.walk(counted, depth)
	m.count(counted.size)
}

func (m *measurer) count(size int64) {
	m.files++
	m.total += size
	m.largest = max(m.largest, size)
}

func (m *measurer) addGzip(r io.Reader, depth int) {
	member, err := gzip.NewReader(r)
	if err != nil {
		return
	}
	m.add(member, depth)
}

// A zipHeader is the local file header of a member of a ZIP file, after its signature.
type zipHeader struct {
	Version, _              uint8
	Flags, Method           uint16
	_                       [2]uint32 // the time and the checksum
	CompressedSize, Size    uint32    // zero if they follow the data
	NameLength, ExtraLength uint16
}

// The methods of compression that clamd knows.
const (
	zipStore     = 0
	zipImplode   = 6
	zipDeflate   = 8
	zipDeflate64 = 9
	zipBzip2     = 12
)

// isReadable tells a member that clamd can unpack from an encrypted one, and from data that only has the signature.
func (h zipHeader) isReadable() bool {
	const (
		encrypted     = 1
		latestVersion = 63
	)
	return h.Flags&encrypted == 0 && h.Version <= latestVersion && h.NameLength > 0
}

func (m *measurer) addZipMember(r *bufio.Reader, depth int) {
	var header zipHeader
	data, _ := r.Peek(binary.Size(header))
	size, err := binary.Decode(data, binary.LittleEndian, &header)
	if err != nil || !header.isReadable() {
		return
	}
	_, _ = r.Discard(size + int(header.NameLength) + int(header.ExtraLength)) // At worst, the member is empty.

	switch header.Method {
	case zipStore:
		// If its size follows it, the search for the next signature finds what is packed in it.
		m.add(io.LimitReader(r, int64(header.CompressedSize)), depth)
	case zipDeflate:
		m.add(flate.NewReader(r), depth)
	case zipImplode, zipDeflate64, zipBzip2:
		m.count(int64(header.Size))
		m.hasUnknownFormat = true
	}
}

// skipPast reads up to the end of the next signature, and reports whether there is one.
func skipPast(r *bufio.Reader, signature []byte) bool {
	for {
		data, err := r.Peek(r.Size())
		if i := bytes.Index(data, signature); i >= 0 {
			_, _ = r.Discard(i + len(signature)) // What is buffered can be discarded.
			return true
		}
		if err != nil {
			return false
		}
		_, _ = r.Discard(len(data) - len(signature) + 1)
	}
}

// A countingReader stops at its first error, and when the walk has ended.
type countingReader struct {
	r        io.Reader
	measurer *measurer
	size     int64
	err      error
}

func (c *countingReader) Read(p []byte) (int, error) {
	m := c.measurer
	switch {
	case m.ctx.Err() != nil:
		m.err = unavailable(m.ctx.Err())
	case m.read > maxUnpacked:
		m.err = errUnpackedSize
	}
	if err := cmp.Or(m.err, c.err); err != nil {
		return 0, err
	}
	n, err := c.r.Read(p)
	c.size += int64(n)
	c.err = err
	m.read += int64(n)
	return n, err
}
