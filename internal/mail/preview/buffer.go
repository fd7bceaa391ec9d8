package preview

import "io"

const chunkSize = 64 << 10

// A Buffer holds a skeleton or a file in memory, because a dry run writes nothing to the disk. It grows by chunks, so
// that a large video is never held twice. It is a rewrite.Blob.
type Buffer struct {
	chunks [][]byte
	size   int64
}

func (b *Buffer) Write(p []byte) (int, error) {
	for rest := p; len(rest) > 0; {
		if b.size%chunkSize == 0 {
			b.chunks = append(b.chunks, nil)
		}
		last := &b.chunks[len(b.chunks)-1]
		n := min(len(rest), chunkSize-len(*last))
		*last = append(*last, rest[:n]...)
		b.size += int64(n)
		rest = rest[n:]
	}
	return len(p), nil
}

// ReadAt implements [io.ReaderAt].
func (b *Buffer) ReadAt(p []byte, offset int64) (int, error) {
	n := 0
	for n < len(p) {
		at := offset + int64(n)
		if at >= b.size {
			return n, io.EOF
		}
		n += copy(p[n:], b.chunks[at/chunkSize][at%chunkSize:])
	}
	return n, nil
}

// Close does nothing.
func (b *Buffer) Close() error {
	return nil
}

// Inspect calls read with the content.
func (b *Buffer) Inspect(read func(*io.SectionReader) error) error {
	return read(io.NewSectionReader(b, 0, b.size))
}

// Discard frees the content.
func (b *Buffer) Discard() {
	*b = Buffer{}
}
