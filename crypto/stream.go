package crypto

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"sync"

	"filippo.io/age"
)

// chunkSize is the plaintext that age authenticates as one piece.
const chunkSize = 64 << 10

// Encrypt returns a writer that encrypts to dst. Close writes the last chunk
// and leaves dst open.
func (k *Key) Encrypt(dst io.Writer) (io.WriteCloser, error) {
	// age writes its header in a dozen pieces, each of which would be a system call.
	var header bytes.Buffer
	out := &struct{ io.Writer }{&header}
	w, err := age.Encrypt(out, k.all()[0].Recipient())
	if err != nil {
		return nil, err
	}
	out.Writer = dst
	if _, err := header.WriteTo(dst); err != nil {
		return nil, err
	}
	return w, nil
}

// Decrypt gives random access to an encrypted stream of the given size. Damage
// or truncation is an error, here or on reading, and never yields wrong bytes.
func (k *Key) Decrypt(src io.ReaderAt, size int64) (*io.SectionReader, error) {
	plain, plainSize, err := age.DecryptReaderAt(src, size, k.decrypters()...)
	if err != nil {
		return nil, fmt.Errorf("decrypting: %w", err)
	}
	return io.NewSectionReader(&chunkCache{src: plain, size: plainSize}, 0, plainSize), nil
}

// chunkCache keeps the last chunk, because age allocates a whole chunk on every
// ReadAt, however small.
type chunkCache struct {
	src  io.ReaderAt
	size int64

	mu    sync.Mutex
	start int64
	chunk []byte
}

func (c *chunkCache) ReadAt(p []byte, off int64) (int, error) {
	if len(p) >= chunkSize && off < c.size {
		return c.readLarge(p, off)
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	n := 0
	for n < len(p) && off < c.size {
		if off < c.start || off >= c.start+int64(len(c.chunk)) {
			if err := c.load(off - off%chunkSize); err != nil {
				return n, err
			}
		}
		copied := copy(p[n:], c.chunk[off-c.start:])
		n += copied
		off += int64(copied)
	}
	if n < len(p) {
		return n, io.EOF
	}
	return n, nil
}

// readLarge has age decrypt straight into p, which costs one allocation for many chunks.
func (c *chunkCache) readLarge(p []byte, off int64) (int, error) {
	n, err := c.src.ReadAt(p, off)
	if err != nil && off+int64(n) < c.size {
		return n, fmt.Errorf("decrypting: %w", err)
	}
	return n, err
}

func (c *chunkCache) load(start int64) error {
	if c.chunk == nil {
		c.chunk = make([]byte, min(chunkSize, c.size))
	}
	c.start, c.chunk = start, c.chunk[:min(chunkSize, c.size-start)]
	n, err := c.src.ReadAt(c.chunk, start)
	if n == len(c.chunk) {
		return nil
	}
	c.chunk = c.chunk[:0]
	if err == nil || errors.Is(err, io.EOF) {
		err = io.ErrUnexpectedEOF
	}
	return fmt.Errorf("decrypting: %w", err)
}
