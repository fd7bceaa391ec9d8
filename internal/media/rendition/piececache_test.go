package rendition

import (
	"testing"
	"testing/synctest"
	"time"
)

const mebibyte = 1 << 20

func keyOf(n int) pieceKey {
	return pieceKey{media: "m", part: "p", offset: int64(n)}
}

func TestOnlyPiecesInDemandAreHeldAndSlowViewersCannotAddToThem(t *testing.T) {
	cache := newPieceCache()
	now := time.Now()
	var beingSent []*cachedPiece
	for n := range 200 {
		if cache.acquire(keyOf(n), mebibyte, now) != nil {
			t.Fatal("a piece was admitted at its first request")
		}
		if piece := cache.acquire(keyOf(n), mebibyte, now); piece != nil {
			beingSent = append(beingSent, piece)
		}
	}
	if len(beingSent) != maxCachedBytes/mebibyte {
		t.Errorf("%d MiB are held", len(beingSent))
	}

	for n, piece := range beingSent {
		cache.release(keyOf(n), piece)
	}
	last := keyOf(199)
	cache.release(last, cache.acquire(last, mebibyte, now))
	if cache.bytes != mebibyte {
		t.Errorf("with one piece, %d bytes are counted", cache.bytes)
	}

	expired := cache.acquire(last, mebibyte, now.Add(2*pieceLifetime))
	if expired != nil || cache.bytes != 0 {
		t.Errorf("after the piece has expired, %d bytes are counted", cache.bytes)
	}
}

func TestAnIdleServerDropsItsPieces(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		cache := newPieceCache()
		key := keyOf(0)
		cache.acquire(key, 1000, time.Now())
		cache.release(key, cache.acquire(key, 1000, time.Now()))

		time.Sleep(2 * pieceLifetime)
		cache.mu.Lock()
		defer cache.mu.Unlock()
		if cache.bytes > 0 {
			t.Error("a piece stays")
		}
	})
}
