package scheduler

import (
	"fmt"
	"slices"
)

// maxBuffered bounds Continuous with a limited buffer, which takes O(N²).
const maxBuffered = 5000

// Continuous returns the share of each object to send, from 0 to 1, when objects can
// be cut anywhere. The shares are optimal by the refined max-min criterion (§6.4,
// and §6.5 with a limited buffer).
func Continuous(p Problem) ([]float64, error) {
	t, err := newTimeline(p)
	if err != nil {
		return nil, err
	}
	sizes := make([]float64, len(t.Objects))
	for i, o := range t.Objects {
		sizes[i] = float64(sum(o.Layers))
	}
	var shares []float64
	switch {
	case p.Buffer == 0:
		shares = t.redistribute(sizes)
	case len(sizes) > maxBuffered:
		return nil, fmt.Errorf("%w: with a limited buffer it takes at most %d objects", ErrTooLarge, maxBuffered)
	default:
		shares = t.fillEvenly(sizes)
	}
	for i, size := range sizes {
		if size == 0 {
			shares[i] = 1
		}
	}
	return inGivenOrder(t, shares), nil
}

// redistribute is figure 6.5: an object that would be worse than those before it
// pools its bandwidth with theirs. Keeping the pools on a stack makes it O(N).
func (t *timeline) redistribute(sizes []float64) (shares []float64) {
	type pool struct {
		bandwidth, size float64
		objects         int
	}
	var pools []pool
	arrived := 0.0
	for i, size := range sizes {
		p := pool{t.capacity[i] - arrived, size, 1}
		for last := len(pools) - 1; last >= 0 && pools[last].bandwidth*p.size >= p.bandwidth*pools[last].size; last-- {
			p, pools = pool{p.bandwidth + pools[last].bandwidth, p.size + pools[last].size, p.objects + pools[last].objects}, pools[:last]
		}
		pools, arrived = append(pools, p), t.capacity[i]
	}
	for _, p := range pools {
		shares = append(shares, slices.Repeat([]float64{min(1, p.bandwidth/p.size)}, p.objects)...)
	}
	return shares
}

// fillEvenly raises all objects together until some run of them meets a limit, fixes
// those, and goes on with the rest. §6.5 solves a linear programme for each step;
// since every limit is on a run of objects (see [ledger]), a scan does.
func (t *timeline) fillEvenly(sizes []float64) []float64 {
	shares, fixed := make([]float64, len(sizes)), make([]bool, len(sizes))
	for {
		level, first, last := 1.0, 0, -1
		for {
			for i := range shares {
				if !fixed[i] {
					shares[i] = level
				}
			}
			from, to, excess := t.worstRun(sizes, shares)
			free := 0.0
			for i := from; i <= to; i++ {
				if !fixed[i] {
					free += sizes[i]
				}
			}
			lower := max(0, level-excess/free)
			if excess <= t.slack || free == 0 || lower >= level {
				break
			}
			level, first, last = lower, from, to
		}
		if last < 0 {
			return shares
		}
		for i := first; i <= last; i++ {
			fixed[i] = true
		}
	}
}

// worstRun returns the run of objects that is furthest over its limit, and by how much.
func (t *timeline) worstRun(sizes, shares []float64) (from, to int, excess float64) {
	var held, arrived float64
	start := 0
	for i, size := range sizes {
		if held += t.capacity[i] - arrived; held > t.buffer {
			held, start = t.buffer, i
		}
		if held, arrived = held-size*shares[i], t.capacity[i]; -held > excess {
			from, to, excess = start, i, -held
		}
	}
	return from, to, excess
}
