package rendition

import (
	"sync"
	"time"

	"github.com/hashicorp/golang-lru/v2/simplelru"
)

const (
	hotBytes = 128 << 20
	// hotPieces also counts those that were asked for once, and are not held.
	hotPieces = 16 << 10
	hotLife   = time.Minute
)

// hot keeps pieces that are in demand, decrypted. A piece gets in when it is asked for again
// within a minute, so a lone viewer costs no memory. Those that are being sent count until
// they have been, so slow viewers cannot make it grow.
type hot struct {
	mu     sync.Mutex
	pieces *simplelru.LRU[hotKey, *hotPiece]
	bytes  int64
	sweeps bool // a sweep is due
}

type hotKey struct {
	part   string
	offset int64
}

type hotPiece struct {
	asked time.Time
	size  int64 // 0 until it is let in
	users int   // the cache is one
	load  sync.Once
	data  []byte
	err   error
}

func newHot() *hot {
	h := &hot{}
	h.pieces, _ = simplelru.NewLRU(hotPieces, func(_ hotKey, p *hotPiece) { h.leave(p) }) // fails only for a size of zero
	return h
}

func (h *hot) leave(p *hotPiece) {
	if p.users--; p.users == 0 {
		h.bytes -= p.size
	}
}

// take returns a piece that is let in, or nil. The caller must give it back.
func (h *hot) take(place Place, now time.Time) *hotPiece {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.dropOld(now)
	key := hotKey{place.part, place.offset}
	p, known := h.pieces.Get(key)
	if !known {
		h.pieces.Add(key, &hotPiece{asked: now, users: 1})
		return nil
	}
	if p.asked = now; p.size == 0 {
		h.dropWhile(func(oldest *hotPiece) bool { return oldest != p && h.bytes+place.Size > hotBytes })
		if place.Size == 0 || h.bytes+place.Size > hotBytes {
			return nil
		}
		p.size, h.bytes = place.Size, h.bytes+place.Size
		h.sweepLater()
	}
	p.users++
	return p
}

func (h *hot) dropOld(now time.Time) {
	h.dropWhile(func(oldest *hotPiece) bool { return now.Sub(oldest.asked) > hotLife })
}

// sweepLater sees to it that an idle server lets go too, of deleted media above all.
func (h *hot) sweepLater() {
	if h.sweeps || h.bytes == 0 {
		return
	}
	h.sweeps = true
	time.AfterFunc(hotLife/4, func() {
		h.mu.Lock()
		defer h.mu.Unlock()
		h.dropOld(time.Now())
		h.sweeps = false
		h.sweepLater()
	})
}

func (h *hot) dropWhile(goes func(oldest *hotPiece) bool) {
	for _, oldest, found := h.pieces.GetOldest(); found && goes(oldest); _, oldest, found = h.pieces.GetOldest() {
		h.pieces.RemoveOldest()
	}
}

// giveBack forgets a piece that could not be read, so that the next viewer tries again.
func (h *hot) giveBack(place Place, p *hotPiece) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.leave(p); p.err != nil {
		h.pieces.Remove(hotKey{place.part, place.offset})
	}
}
