package crypto

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"sync"

	"filippo.io/age"
)

// chunkSize is how many bytes of plaintext age authenticates as one piece.
const chunkSize = 64 << 10

// Encrypt returns a writer that encrypts to dst. Its Close writes the last chunk, and leaves dst open.
func (k *Key) Encrypt(dst io.Writer) (io.WriteCloser, error) {
	// age writes its header in a dozen pieces, each of which would be a system call. So the header is collected in
	// memory, and age's output is switched to dst afterwards.
	var header bytes.Buffer
	out := &switchableWriter{Writer: &header}
	w, err := age.Encrypt(out, k.newestIdentity().Recipient())
	if err != nil {
		return nil, fmt.Errorf("encrypting: %w", err)
	}
	out.Writer = dst

	if _, err := header.WriteTo(dst); err != nil {
		return nil, err
	}
	return w, nil
}

// A switchableWriter is a writer whose destination can be changed after it has been handed out.
type switchableWriter struct {
	io.Writer
}

// Decrypt gives random access to an encrypted stream of the given size. Damage or truncation is an error, here or on
// reading, and never yields wrong bytes.
func (k *Key) Decrypt(src io.ReaderAt, size int64) (*io.SectionReader, error) {
	plain, plainSize, err := age.DecryptReaderAt(src, size, k.decrypters()...)
	if err != nil {
		return nil, fmt.Errorf("decrypting: %w", err)
	}
	return io.NewSectionReader(&chunkCache{src: plain, size: plainSize}, 0, plainSize), nil
}

// A chunkCache keeps the last chunk that was decrypted, because age allocates a whole chunk on every ReadAt, however
// small.
type chunkCache struct {
	src  io.ReaderAt // the plaintext
	size int64

	mu    sync.Mutex
	start int64 // the offset of chunk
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
		if !c.holds(off) {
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

// readLarge lets age decrypt straight into p, which costs one allocation for many chunks.
func (c *chunkCache) readLarge(p []byte, off int64) (int, error) {
	n, err := c.src.ReadAt(p, off)
	if err != nil && off+int64(n) < c.size {
		return n, fmt.Errorf("decrypting: %w", err)
	}
	return n, err // At the end of the stream, io.EOF must stay unwrapped.
}

func (c *chunkCache) holds(off int64) bool {
	return c.start <= off && off < c.start+int64(len(c.chunk))
}

// load decrypts the chunk at start. After an error the cache is empty.
func (c *chunkCache) load(start int64) error {
	if c.chunk == nil {
		c.chunk = make([]byte, min(chunkSize, c.size))
	}
	c.start = start
	c.chunk = c.chunk[:min(chunkSize, c.size-start)]
	n, err := c.src.ReadAt(c.chunk, start)
	if n == len(c.chunk) {
		return nil
	}

	c.chunk = c.chunk[:0]
	if err != nil && !errors.Is(err, io.EOF) {
		return fmt.Errorf("decrypting: %w", err)
	}
	return fmt.Errorf("decrypting: %w", io.ErrUnexpectedEOF)
}
