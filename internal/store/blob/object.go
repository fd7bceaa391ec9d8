package blob

import (
	"errors"
	"fmt"
	"io"
	"sync"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"
	"github.com/minio/minio-go/v7"
	"golang.org/x/sync/singleflight"
)

const (
	blockSize = 256 << 10
	cacheSize = 64 << 20
	// cacheLife lets a blob that was damaged, and has been put back, read again.
	cacheLife = 5 * time.Minute
	// longRead is more than a segment. A reader who goes on past it is downloading, and
	// would push the hot segments out of the cache.
	longRead = 2 << 20
)

// A cache has the blocks that were last read.
type cache struct {
	blocks  *lru.Cache[string, block]
	fetches singleflight.Group
}

type block struct {
	data    []byte
	total   int64 // the size of its blob
	fetched time.Time
}

func newCache() *cache {
	blocks, _ := lru.New[string, block](cacheSize / blockSize) // fails only for a size of zero
	return &cache{blocks: blocks}
}

func (b *Bucket) getRange(name string, start, length int64) (*download, error) {
	var opts minio.GetObjectOptions
	if err := opts.SetRange(start, start+length-1); err != nil {
		return nil, err
	}
	return b.get(name, opts)
}

func (b *Bucket) block(name string, start int64) (block, error) {
	key := fmt.Sprint(name, " ", start)
	if known, found := b.cache.blocks.Get(key); found && time.Since(known.fetched) < cacheLife {
		return known, nil
	}
	got, err, _ := b.cache.fetches.Do(key, func() (any, error) {
		d, err := b.getRange(name, start, blockSize)
		if err != nil {
			return block{}, err
		}
		defer d.Close()
		got := block{make([]byte, min(max(d.total-start, 0), blockSize)), d.total, time.Now()}
		if _, err := io.ReadFull(d, got.data); err != nil {
			return block{}, err
		}
		b.cache.blocks.Add(key, got)
		return got, nil
	})
	return got.(block), err
}

// An object is an open blob in a bucket. Seeks and short reads go by blocks, through the
// cache. A long read streams past it.
type object struct {
	bucket *Bucket
	name   string
	size   int64

	mu        sync.Mutex
	run, next int64     // where the present read began, and where it has got to
	stream    *download // at next, if there is one
}

// Open implements [Store].
func (b *Bucket) Open(name string) (File, error) {
	first, err := b.block(name, 0) // every reader wants the header
	if err != nil {
		return nil, err
	}
	return &object{bucket: b, name: name, size: first.total}, nil
}

func (o *object) Size() int64 { return o.size }

func (o *object) ReadAt(p []byte, off int64) (n int, err error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if off != o.next {
		o.hangUp()
		o.run, o.next = off, off
	}
	for n < len(p) && err == nil {
		var got int
		switch {
		case o.next >= o.size:
			err = io.EOF
		case o.next-o.run < longRead:
			got, err = o.readBlock(p[n:])
		default:
			got, err = o.readStream(p[n:])
		}
		n, o.next = n+got, o.next+int64(got)
	}
	return n, err
}

func (o *object) readBlock(p []byte) (int, error) {
	b, err := o.bucket.block(o.name, o.next-o.next%blockSize)
	if err != nil {
		return 0, err
	} else if o.next%blockSize >= int64(len(b.data)) {
		return 0, io.ErrUnexpectedEOF
	}
	return copy(p, b.data[o.next%blockSize:]), nil
}

// readStream asks for a few times what has been read so far, so that a seek wastes little.
func (o *object) readStream(p []byte) (n int, err error) {
	fresh := o.stream == nil
	if fresh {
		if o.stream, err = o.bucket.getRange(o.name, o.next, 4*(o.next-o.run)); err != nil {
			return 0, err
		}
	}
	if n, err = o.stream.Read(p); err == nil {
		return n, nil
	}
	o.hangUp()
	switch {
	case n > 0 || !fresh: // the range has ended, or the server has dropped a reader who paused
		return n, nil
	case errors.Is(err, io.EOF):
		return 0, io.ErrUnexpectedEOF
	}
	return 0, err
}

func (o *object) hangUp() {
	if o.stream != nil {
		_ = o.stream.Close() // it was only read
		o.stream = nil
	}
}

func (o *object) Close() error {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.hangUp()
	return nil
}
