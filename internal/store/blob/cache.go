package blob

import (
	"fmt"
	"io"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"
	"golang.org/x/sync/singleflight"
)

const (
	blockSize = 256 << 10
	cacheSize = 64 << 20
	// cacheLifetime is limited so that a damaged blob is read afresh after it has been restored.
	cacheLifetime = 5 * time.Minute
)

// A blockCache has the blocks of a bucket that were read last.
type blockCache struct {
	blocks  *lru.Cache[string, block]
	fetches singleflight.Group
}

// A block is blockSize bytes of a blob, or fewer at its end.
type block struct {
	data     []byte
	blobSize int64
	fetched  time.Time
}

func newBlockCache() *blockCache {
	blocks, _ := lru.New[string, block](cacheSize / blockSize) // It fails only for a size of zero.
	return &blockCache{blocks: blocks}
}

// block returns the block of a blob that begins at start. Concurrent callers share one request.
func (b *Bucket) block(name string, start int64) (block, error) {
	key := fmt.Sprint(name, " ", start)
	cached, found := b.cache.blocks.Get(key)
	if found && time.Since(cached.fetched) < cacheLifetime {
		return cached, nil
	}

	result, err, _ := b.cache.fetches.Do(key, func() (any, error) {
		fetched, err := b.fetchBlock(name, start)
		if err != nil {
			return nil, err
		}
		b.cache.blocks.Add(key, fetched)
		return fetched, nil
	})
	if err != nil {
		return block{}, err
	}
	return result.(block), nil
}

func (b *Bucket) fetchBlock(name string, start int64) (block, error) {
	d, err := b.getRange(name, start, blockSize)
	if err != nil {
		return block{}, err
	}
	defer d.Close()

	remaining := max(d.blobSize-start, 0)
	data := make([]byte, min(remaining, blockSize))
	if _, err := io.ReadFull(d, data); err != nil {
		return block{}, err
	}
	return block{data: data, blobSize: d.blobSize, fetched: time.Now()}, nil
}
