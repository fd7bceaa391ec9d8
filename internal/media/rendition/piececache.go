package rendition

import (
	"sync"
	"time"

	"github.com/hashicorp/golang-lru/v2/simplelru"
)

const (
	maxCachedBytes = 128 << 20
	// maxCachedPieces also counts the pieces that were requested once, and whose data is not held.
	maxCachedPieces = 16 << 10
	// pieceLifetime is how long a piece is kept after its last request.
	pieceLifetime = time.Minute
)

// A pieceCache keeps the pieces that are in demand, decrypted. A piece is admitted when it is
// requested a second time within a minute, so a lone viewer costs no memory. An evicted piece
// counts until it has been sent, so slow viewers cannot make the cache grow.
type pieceCache struct {
	mu     sync.Mutex
	pieces *simplelru.LRU[pieceKey, *cachedPiece]
	bytes  int64
	// sweepPending is set while a timer is waiting to evict expired pieces.
	sweepPending bool
}

// A pieceKey names a stored piece. It includes the media of the link that asks, so that no link
// gets from the cache what the store would refuse it.
type pieceKey struct {
	media  string
	part   string
	offset int64
}

type cachedPiece struct {
	requested time.Time
	size      int64 // 0 until the piece is admitted
	refs      int   // The cache itself holds one reference.

	load sync.Once
	data []byte
	err  error
}

func newPieceCache() *pieceCache {
	c := &pieceCache{}
	// NewLRU fails only for a size of zero.
	c.pieces, _ = simplelru.NewLRU(maxCachedPieces, func(_ pieceKey, evicted *cachedPiece) {
		c.unref(evicted)
	})
	return c
}

// acquire notes a request, and returns the piece if it is admitted. The caller must release it.
func (c *pieceCache) acquire(key pieceKey, size int64, now time.Time) *cachedPiece {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.evictExpired(now)

	piece, known := c.pieces.Get(key)
	if !known {
		c.pieces.Add(key, &cachedPiece{requested: now, refs: 1})
		return nil
	}
	piece.requested = now
	if piece.size == 0 && !c.admit(piece, size) {
		return nil
	}
	piece.refs++
	return piece
}

// release ends a use. It forgets a piece that could not be read, so that the next viewer tries again.
func (c *pieceCache) release(key pieceKey, piece *cachedPiece) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.unref(piece)
	if piece.err != nil {
		c.pieces.Remove(key)
	}
}

// The caller of each method below holds mu.

// admit makes room for a piece, and reports whether there is enough.
func (c *pieceCache) admit(piece *cachedPiece, size int64) bool {
	c.evictWhile(func(oldest *cachedPiece) bool {
		return oldest != piece && c.bytes+size > maxCachedBytes
	})
	if size == 0 || c.bytes+size > maxCachedBytes {
		return false
	}
	piece.size = size
	c.bytes += size
	c.scheduleSweep()
	return true
}

func (c *pieceCache) unref(piece *cachedPiece) {
	piece.refs--
	if piece.refs == 0 {
		c.bytes -= piece.size
	}
}

func (c *pieceCache) evictExpired(now time.Time) {
	c.evictWhile(func(oldest *cachedPiece) bool {
		return now.Sub(oldest.requested) > pieceLifetime
	})
}

func (c *pieceCache) evictWhile(shouldGo func(oldest *cachedPiece) bool) {
	for {
		_, oldest, found := c.pieces.GetOldest()
		if !found || !shouldGo(oldest) {
			return
		}
		c.pieces.RemoveOldest()
	}
}

// scheduleSweep has an idle server drop its pieces too. That matters most for deleted media.
func (c *pieceCache) scheduleSweep() {
	if c.sweepPending || c.bytes == 0 {
		return
	}
	c.sweepPending = true
	time.AfterFunc(pieceLifetime/4, func() {
		c.mu.Lock()
		defer c.mu.Unlock()
		c.evictExpired(time.Now())
		c.sweepPending = false
		c.scheduleSweep()
	})
}
