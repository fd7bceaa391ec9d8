package rendition

import (
	"testing"
	"testing/synctest"
	"time"
)

func TestOnlyPiecesInDemandAreHeldAndSlowViewersCannotAddToThem(t *testing.T) {
	h, now := newHot(), time.Now()
	place := func(n int) Place { return Place{part: "p", offset: int64(n), Size: 1 << 20} }
	var sending []*hotPiece
	for n := range 200 {
		if h.take(place(n), now) != nil {
			t.Fatal("a piece was let in at its first request")
		}
		if p := h.take(place(n), now); p != nil {
			sending = append(sending, p)
		}
	}
	if len(sending) != hotBytes>>20 {
		t.Errorf("%d MiB are held", len(sending))
	}
	for n, p := range sending {
		h.giveBack(place(n), p)
	}
	p := h.take(place(199), now)
	if h.giveBack(place(199), p); h.bytes != 1<<20 || h.take(place(199), now.Add(2*hotLife)) != nil || h.bytes != 0 {
		t.Errorf("%d bytes are still counted", h.bytes)
	}
}

func TestAnIdleServerLetsGo(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		h, place := newHot(), Place{part: "p", Size: 1000}
		h.take(place, time.Now())
		h.giveBack(place, h.take(place, time.Now()))
		time.Sleep(2 * hotLife)
		h.mu.Lock()
		defer h.mu.Unlock()
		if h.bytes > 0 {
			t.Error("a piece stays")
		}
	})
}
