package scheduler

import (
	"cmp"
	"slices"
)

// MaxMin returns how many layers of each object to send, by the refined max-min
// criterion (§5.4, and §5.8 with a limited buffer). If not even the base layers fit,
// the error is a [*LateError].
//
// It gives a layer to the worst object that can still take one, again and again.
// Ties go to the smallest next layer, then to the latest object. That is optimal
// when no two qualities are equal. Under the Layers measure many are, and it can
// then miss the optimum.
//
// The thesis tests each step against every deadline, in O(LN²). Here a step takes
// O(log N), with or without a limit on the buffer.
func MaxMin(p Problem) ([]int, error) {
	t, err := newFeasibleTimeline(p)
	if err != nil {
		return nil, err
	}
	layers, base := make([]int, len(t.Objects)), make([]int64, len(t.Objects))
	for i, o := range t.Objects {
		layers[i], base[i] = 1, o.Layers[0]
	}
	budget := newLedger(t, base)
	for _, next := range t.turns() {
		// An object whose layer did not fit has no more turns: room only shrinks.
		if i := int(next.object); layers[i] == int(next.layer) && float64(next.size) <= budget.room(i)+t.slack {
			budget.spend(i, next.size)
			layers[i]++
		}
	}
	return inGivenOrder(t, layers), nil
}

// A turn is an object's claim to a layer, given the quality that it has without it.
type turn struct {
	quality       float64
	size          int64
	object, layer int32
}

func compareTurns(a, b turn) int {
	switch {
	case a.quality != b.quality:
		return cmp.Compare(a.quality, b.quality)
	case a.size != b.size:
		return cmp.Compare(a.size, b.size)
	case a.object != b.object:
		return int(b.object - a.object)
	}
	return int(a.layer - b.layer)
}

// turns returns every claim in order. An object's own claims come in the order of its
// layers, so this is the order in which the greedy choice meets them.
func (t *timeline) turns() []turn {
	count := 0
	for _, o := range t.Objects {
		count += len(o.Layers) - 1
	}
	all := make([]turn, 0, count)
	for i, o := range t.Objects {
		sent, whole := o.Layers[0], sum(o.Layers)
		for j := 1; j < len(o.Layers); j++ {
			all = append(all, turn{t.Quality.of(j, len(o.Layers), sent, whole), o.Layers[j], int32(i), int32(j)})
			sent += o.Layers[j]
		}
	}
	// Qualities lie from 0 to 1, so dealing them into buckets does most of the sorting.
	buckets := count/4 + 1
	bucketOf := func(c turn) int { return int(c.quality * float64(buckets-1)) }
	ends := make([]int, buckets+1)
	for _, c := range all {
		ends[bucketOf(c)+1]++
	}
	for b := range buckets {
		ends[b+1] += ends[b]
	}
	sorted := make([]turn, count)
	for _, c := range all {
		sorted[ends[bucketOf(c)]] = c
		ends[bucketOf(c)]++
	}
	start := 0
	for _, end := range ends[:buckets] {
		slices.SortFunc(sorted[start:end], compareTurns)
		start = end
	}
	return sorted
}
