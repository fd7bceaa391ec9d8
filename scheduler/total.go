package scheduler

import (
	"fmt"
	"slices"
)

// maxPartialPlans bounds the work of Total to about a second.
const maxPartialPlans = 30_000_000

// Total returns the numbers of layers that give the greatest sum of qualities (§5.3). Every object gets its base
// layer. Total is meant for comparison with [MaxMin]: it leaves large objects poor in order to improve small ones.
//
// The thesis tabulates spare bytes in steps, which is approximate. Total is exact. Object by object, it keeps every
// partial plan that no other beats in both spare bytes and quality, which is the Pareto front. It fails with
// [ErrTooLarge] if there are too many.
func Total(p Problem) ([]int, error) {
	t, err := newFeasibleTimeline(p)
	if err != nil {
		return nil, err
	}
	search := &totalSearch{timeline: t, front: []partialPlan{{}}}
	for _, o := range t.Objects {
		search.remaining += float64(sum(o.Layers))
	}
	for i := range t.Objects {
		if err := search.addObject(i); err != nil {
			return nil, err
		}
	}
	return inGivenOrder(t, search.bestLayers()), nil
}

// A partialPlan is a plan for the objects up to some point.
type partialPlan struct {
	spare   float64 // how many bytes of later objects can have arrived by the last deadline
	quality float64 // the sum of the qualities
	last    choice
}

// A choice is how a partial plan extends a plan for one object fewer.
type choice struct {
	previous int32 // the index of that plan in its front
	layers   int32 // how many layers the added object gets
}

// A totalSearch is the state of Total between two objects.
type totalSearch struct {
	timeline *timeline
	// front is the Pareto front of the plans so far. Spare bytes fall along it, and quality rises.
	front []partialPlan
	// choices has, for each object so far, the last choice of each plan in the front after that object.
	choices [][]choice
	// capacity is how many bytes can have arrived by the last deadline so far.
	capacity float64
	// remaining is the size of all layers of the objects that are still to come.
	remaining float64
	// work counts the partial plans that have been looked at.
	work int
}

// addObject extends the front by the next object, with each possible number of its layers.
func (s *totalSearch) addObject(i int) error {
	t := s.timeline
	layers := t.Objects[i].Layers
	objectSize := sum(layers)
	s.remaining -= float64(objectSize)

	var front, scratch, extended []partialPlan // The last two are buffers that are reused.
	var sent int64
	for j, size := range layers {
		s.work += len(s.front) + len(front)
		if s.work > maxPartialPlans {
			return fmt.Errorf("%w: the exact total-quality optimum needs over %d partial plans; use max-min",
				ErrTooLarge, maxPartialPlans)
		}
		sent += size
		quality := t.Quality.of(j+1, len(layers), sent, objectSize)

		extended = extended[:0]
		for k, plan := range s.front {
			spare := min(plan.spare+t.capacity[i]-s.capacity, t.bufferLimit) - float64(sent)
			if spare < -t.tolerance {
				continue
			}
			extended = append(extended, partialPlan{
				spare:   min(spare, s.remaining), // More than what is left to send is of no use.
				quality: plan.quality + quality,
				last:    choice{previous: int32(k), layers: int32(j + 1)},
			})
		}
		scratch = mergeFronts(scratch[:0], front, extended)
		front, scratch = scratch, front
	}

	choices := make([]choice, len(front))
	for k, plan := range front {
		choices[k] = plan.last
	}
	s.choices = append(s.choices, choices)
	s.front = front
	s.capacity = t.capacity[i]
	return nil
}

// bestLayers traces the best plan back through its choices.
func (s *totalSearch) bestLayers() []int {
	layers := make([]int, len(s.choices))
	best := int32(len(s.front) - 1)
	for i, choices := range slices.Backward(s.choices) {
		layers[i] = int(choices[best].layers)
		best = choices[best].previous
	}
	return layers
}

// mergeFronts appends the Pareto front of two lists of plans to out. Each list has the most spare bytes first.
func mergeFronts(out, a, b []partialPlan) []partialPlan {
	for len(a)+len(b) > 0 {
		if len(a) == 0 || (len(b) > 0 && b[0].spare > a[0].spare) {
			a, b = b, a
		}
		plan := &a[0]
		a = a[1:]

		last := len(out) - 1
		switch {
		case last >= 0 && plan.quality <= out[last].quality:
			// The last plan is at least as good in both respects.
		case last >= 0 && plan.spare == out[last].spare:
			out[last] = *plan
		default:
			out = append(out, *plan)
		}
	}
	return out
}
