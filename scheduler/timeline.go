package scheduler

import (
	"cmp"
	"math"
	"slices"
)

// A timeline is a valid problem whose objects are sorted by deadline, which is the order in which they are sent.
type timeline struct {
	Problem
	// givenIndex has the index of each object in the problem as it was given.
	givenIndex []int
	// capacity has, for each object, how many bytes can have arrived by its deadline.
	capacity []float64
	// bufferLimit is Buffer, or infinity if there is no limit.
	bufferLimit float64
	// tolerance is the number of bytes that comparisons allow for rounding errors, so that what fits exactly does fit.
	tolerance float64
}

func newTimeline(p Problem) (*timeline, error) {
	if err := p.check(); err != nil {
		return nil, err
	}
	count := len(p.Objects)
	t := &timeline{
		Problem:     p,
		givenIndex:  make([]int, count),
		capacity:    make([]float64, count),
		bufferLimit: cmp.Or(float64(p.Buffer), math.Inf(1)),
	}

	for i := range t.givenIndex {
		t.givenIndex[i] = i
	}
	slices.SortStableFunc(t.givenIndex, func(a, b int) int {
		return cmp.Compare(p.Objects[a].Deadline, p.Objects[b].Deadline)
	})
	t.Objects = make([]Object, count)
	for i, given := range t.givenIndex {
		t.Objects[i] = p.Objects[given]
		t.capacity[i] = t.capacityAt(t.Objects[i].Deadline)
	}

	// Rounding errors grow with the numbers, but the tolerance must stay far below one byte.
	t.tolerance = 1e-7 + 1e-15*min(t.capacity[count-1], maxBytes/1000)
	return t, nil
}

// capacityAt returns how many bytes can have arrived by a time, which counts from the start of playing.
func (t *timeline) capacityAt(time float64) float64 {
	return t.Bandwidth * (t.Startup + time) / 8
}

// inGivenOrder returns results for the objects of a timeline in the order in which the objects were given.
func inGivenOrder[T any](t *timeline, results []T) []T {
	reordered := make([]T, len(results))
	for i, given := range t.givenIndex {
		reordered[given] = results[i]
	}
	return reordered
}
