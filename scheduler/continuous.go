package scheduler

import (
	"fmt"
	"slices"
)

// maxBufferedObjects bounds Continuous with a limited buffer, which takes O(N²) for N objects.
const maxBufferedObjects = 5000

// Continuous returns the share of each object to send, from 0 to 1, if objects can be cut anywhere. The shares are
// optimal by the refined max-min criterion (§6.4, and §6.5 with a limited buffer).
func Continuous(p Problem) ([]float64, error) {
	t, err := newTimeline(p)
	if err != nil {
		return nil, err
	}
	if p.Buffer > 0 && len(t.Objects) > maxBufferedObjects {
		return nil, fmt.Errorf("%w: with a limited buffer it takes at most %d objects", ErrTooLarge, maxBufferedObjects)
	}
	sizes := make([]float64, len(t.Objects))
	for i, o := range t.Objects {
		sizes[i] = float64(sum(o.Layers))
	}

	var shares []float64
	if p.Buffer == 0 {
		shares = t.sharesByPooling(sizes)
	} else {
		shares = t.sharesByFilling(sizes)
	}
	for i, size := range sizes {
		if size == 0 {
			shares[i] = 1
		}
	}
	return inGivenOrder(t, shares), nil
}

// A pool is a run of objects that all get the same share.
type pool struct {
	capacity float64 // how many bytes arrive between the deadline before the run and its last deadline
	size     float64 // of all its objects
	objects  int
}

// sharesByPooling is the algorithm of figure 6.5, for an unlimited buffer. An object that would be no better than
// those before it pools its capacity with theirs. Keeping the pools on a stack makes that O(N).
func (t *timeline) sharesByPooling(sizes []float64) []float64 {
	var pools []pool
	var previousCapacity float64
	for i, size := range sizes {
		p := pool{capacity: t.capacity[i] - previousCapacity, size: size, objects: 1}
		previousCapacity = t.capacity[i]
		for len(pools) > 0 {
			earlier := pools[len(pools)-1]
			// This compares capacity/size without dividing, since a size can be 0.
			if earlier.capacity*p.size < p.capacity*earlier.size {
				break
			}
			p.capacity += earlier.capacity
			p.size += earlier.size
			p.objects += earlier.objects
			pools = pools[:len(pools)-1]
		}
		pools = append(pools, p)
	}

	var shares []float64
	for _, p := range pools {
		share := min(1, p.capacity/p.size)
		shares = append(shares, slices.Repeat([]float64{share}, p.objects)...)
	}
	return shares
}

// A run is a range of indexes, which includes both first and last.
type run struct {
	first, last int
}

// sharesByFilling works with a limited buffer. It raises the shares of all objects together until some run of them
// reaches a limit, fixes the shares of that run, and goes on with the other objects.
//
// §6.5 solves a linear program for each step. A scan is enough, because every limit applies to a run of objects; see
// [headroomTree].
func (t *timeline) sharesByFilling(sizes []float64) []float64 {
	shares := make([]float64, len(sizes))
	fixed := make([]bool, len(sizes))
	for {
		bottleneck, found := t.raiseShares(sizes, shares, fixed)
		if !found {
			return shares
		}
		for i := bottleneck.first; i <= bottleneck.last; i++ {
			fixed[i] = true
		}
	}
}

// raiseShares sets all shares that are not fixed to the highest common level that fits. It returns the run that
// keeps that level below 1, if there is one.
//
// It starts at 1, and keeps lowering the level by just enough for the run that is furthest over its limit.
func (t *timeline) raiseShares(sizes, shares []float64, fixed []bool) (bottleneck run, found bool) {
	level := 1.0
	for {
		for i := range shares {
			if !fixed[i] {
				shares[i] = level
			}
		}
		worst, excess := t.worstRun(sizes, shares)
		var adjustable float64 // the size of the objects in the run that are not fixed
		for i := worst.first; i <= worst.last; i++ {
			if !fixed[i] {
				adjustable += sizes[i]
			}
		}

		lower := max(0, level-excess/adjustable)
		if excess <= t.tolerance || adjustable == 0 || lower >= level {
			return bottleneck, found
		}
		level = lower
		bottleneck = worst
		found = true
	}
}

// worstRun returns the run of objects that is furthest over its limit, and by how many bytes. A run starts with the
// first object, or at a deadline at which the buffer is full.
func (t *timeline) worstRun(sizes, shares []float64) (worst run, excess float64) {
	var buffered, previousCapacity float64
	first := 0
	for i, size := range sizes {
		buffered += t.capacity[i] - previousCapacity
		previousCapacity = t.capacity[i]
		if buffered > t.bufferLimit {
			buffered = t.bufferLimit
			first = i
		}
		buffered -= size * shares[i]
		if -buffered > excess {
			worst = run{first: first, last: i}
			excess = -buffered
		}
	}
	return worst, excess
}
