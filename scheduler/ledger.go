package scheduler

import (
	"math"
	"math/bits"
)

// A ledger knows how many more bytes each object can take.
//
// With C(k) the capacity up to deadline k and Y(k) the bytes chosen up to object k,
// the inequalities of §5.2 and §5.8 come down to these, for all i ≤ k:
//
//	Y(k) ≤ C(k)                          from the start, and
//	Y(k) - Y(i-1) ≤ buffer + C(k) - C(i) from a moment when the buffer was full.
//
// So the room at j is the least C(k) - Y(k) over k ≥ j, less whatever the greatest
// C(i) - Y(i-1) over i ≤ j exceeds the buffer by. A segment tree keeps both.
type ledger struct {
	nodes  []stretch // node n has the children 2n and 2n+1; the leaves are the second half
	buffer float64
}

// A stretch is a run of objects. Y counts from its start.
type stretch struct {
	bytes  float64
	after  float64 // the least C(k) - Y(k)
	before float64 // the greatest C(i) - Y(i-1)
}

func join(a, b *stretch) stretch {
	// The built-in min and max cost more, for the sake of NaNs that cannot occur.
	s := stretch{a.bytes + b.bytes, b.after - a.bytes, b.before - a.bytes}
	if a.after < s.after {
		s.after = a.after
	}
	if a.before > s.before {
		s.before = a.before
	}
	return s
}

var nothing = stretch{0, math.Inf(1), math.Inf(-1)}

func newLedger(t *timeline, sent []int64) *ledger {
	leaves := 1 << bits.Len(uint(len(sent)-1))
	l := &ledger{make([]stretch, 2*leaves), t.buffer}
	for i := range leaves {
		l.nodes[leaves+i] = nothing
		if i < len(sent) {
			l.nodes[leaves+i] = stretch{float64(sent[i]), t.capacity[i] - float64(sent[i]), t.capacity[i]}
		}
	}
	for n := leaves - 1; n > 0; n-- {
		l.nodes[n] = join(&l.nodes[2*n], &l.nodes[2*n+1])
	}
	return l
}

func (l *ledger) room(object int) float64 {
	n := len(l.nodes)/2 + object
	after, before := l.nodes[n].after, l.nodes[n].before
	for ; n > 1; n /= 2 {
		if sibling := &l.nodes[n^1]; n%2 == 0 {
			if later := sibling.after - l.nodes[n].bytes; later < after {
				after = later
			}
		} else if after, before = after-sibling.bytes, before-sibling.bytes; sibling.before > before {
			before = sibling.before
		}
	}
	return after - max(0, before-l.buffer)
}

func (l *ledger) spend(object int, bytes int64) {
	n := len(l.nodes)/2 + object
	l.nodes[n].bytes += float64(bytes)
	l.nodes[n].after -= float64(bytes)
	for n /= 2; n > 0; n /= 2 {
		l.nodes[n] = join(&l.nodes[2*n], &l.nodes[2*n+1])
	}
}
