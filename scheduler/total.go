package scheduler

import (
	"fmt"
	"slices"
)

// maxPlans bounds the partial plans that Total looks at, to about a second of work.
const maxPlans = 30_000_000

// Total returns the counts of layers that give the greatest sum of qualities (§5.3).
// Every object gets its base layer. It is there for comparison: it starves costly
// objects to feed cheap ones.
//
// The thesis tabulates spare bytes in steps, which is approximate. This keeps every
// partial plan that no other beats in both spare bytes and quality, which is exact,
// and gives up with [ErrTooLarge] if there are too many.
func Total(p Problem) ([]int, error) {
	t, err := newFeasibleTimeline(p)
	if err != nil {
		return nil, err
	}
	var unsent, arrived float64
	for _, o := range t.Objects {
		unsent += float64(sum(o.Layers))
	}
	front, trail, work := []plan{{}}, make([][]choice, len(t.Objects)), 0
	for i, o := range t.Objects {
		var next, merged, longer []plan
		var bytes int64
		whole := sum(o.Layers)
		for j, size := range o.Layers {
			if work += len(front) + len(next); work > maxPlans {
				return nil, fmt.Errorf("%w: the exact total-quality optimum needs over %d partial plans; use max-min", ErrTooLarge, maxPlans)
			}
			bytes, longer = bytes+size, longer[:0]
			quality := t.Quality.of(j+1, len(o.Layers), bytes, whole)
			for k, before := range front {
				// Bytes to spare are worth nothing beyond what is left to send.
				spare := min(before.spare+t.capacity[i]-arrived, t.buffer) - float64(bytes)
				if spare >= -t.slack {
					longer = append(longer, plan{min(spare, unsent-float64(whole)), before.quality + quality, choice{int32(k), int32(j + 1)}})
				}
			}
			next, merged = unbeaten(merged[:0], next, longer), next
		}
		for _, kept := range next {
			trail[i] = append(trail[i], kept.choice)
		}
		front, arrived, unsent = next, t.capacity[i], unsent-float64(whole)
	}

	layers, best := make([]int, len(trail)), int32(len(front)-1)
	for i, choices := range slices.Backward(trail) {
		layers[i], best = int(choices[best].layers), choices[best].previous
	}
	return inGivenOrder(t, layers), nil
}

// A plan covers the objects so far.
type plan struct {
	spare   float64 // bytes that can have been sent ahead
	quality float64
	choice
}

type choice struct {
	previous int32 // in the plans for one object fewer
	layers   int32
}

// unbeaten merges two lists of plans, each with the most spare bytes first. In the
// result, quality rises as spare bytes fall.
func unbeaten(out, a, b []plan) []plan {
	for len(a)+len(b) > 0 {
		if len(a) == 0 || (len(b) > 0 && b[0].spare > a[0].spare) {
			a, b = b, a
		}
		switch last := len(out) - 1; {
		case last >= 0 && a[0].quality <= out[last].quality:
		case last >= 0 && a[0].spare == out[last].spare:
			out[last] = a[0]
		default:
			out = append(out, a[0])
		}
		a = a[1:]
	}
	return out
}
