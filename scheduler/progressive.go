package scheduler

import (
	"errors"
	"fmt"
	"slices"
)

// maxProgressive bounds the layers in all, since Progressive takes their square.
const maxProgressive = 3000

// Progressive is [MaxMin] for objects that may sharpen while they show (§5.7). A
// layer is of use until its object's End, and counts for the share of the time that
// it shows. It returns the counts of layers, and the qualities that they give.
//
// This is the heuristic of figure 5.18: a layer delays all that follows it, so it is
// added only if the whole gets better. It takes no limit on the buffer.
func Progressive(p Problem) (layers []int, qualities []float64, err error) {
	t, err := newTimeline(p)
	if err == nil {
		err = t.checkProgressive()
	}
	if err != nil {
		return nil, nil, err
	}
	layers = slices.Repeat([]int{1}, len(t.Objects))
	qualities, late := t.shown(layers)
	if late > 0 {
		return nil, nil, &LateError{p.Startup + late}
	}
	for closed := make([]bool, len(layers)); ; {
		var next *turn
		for i, o := range t.Objects {
			if !closed[i] && layers[i] < len(o.Layers) {
				if claim := (turn{qualities[i], o.Layers[layers[i]], int32(i), int32(layers[i])}); next == nil || compareTurns(claim, *next) < 0 {
					next = &claim
				}
			}
		}
		if next == nil {
			return inGivenOrder(t, layers), inGivenOrder(t, qualities), nil
		}
		layers[next.object]++
		if with, late := t.shown(layers); late == 0 && slices.Compare(slices.Sorted(slices.Values(with)), slices.Sorted(slices.Values(qualities))) > 0 {
			qualities = with
		} else {
			layers[next.object]--
			closed[next.object] = true
		}
	}
}

func (t *timeline) checkProgressive() error {
	if t.Buffer > 0 {
		return errors.New("progressive rendering takes no limit on the buffer: leave out buffer_bytes")
	}
	count := 0
	for i, o := range t.Objects {
		if !(o.End > o.Deadline && o.End <= 1e9) {
			return fmt.Errorf("objects[%d]: end_s is %v: it must be after deadline_s, and at most 1e9", t.origin[i], o.End)
		}
		if count += len(o.Layers); count > maxProgressive {
			return fmt.Errorf("%w: progressive rendering takes at most %d layers in all", ErrTooLarge, maxProgressive)
		}
	}
	return nil
}

// shown returns the qualities of a plan, and by how many seconds its latest layer
// misses its object's end.
func (t *timeline) shown(layers []int) (qualities []float64, late float64) {
	qualities = make([]float64, len(layers))
	var bytes float64
	for i, o := range t.Objects {
		whole := sum(o.Layers)
		for _, size := range o.Layers[:layers[i]] {
			bytes += float64(size)
			arrival := 8*bytes/t.Bandwidth - t.Startup
			if bytes > t.bytesIn(t.Startup+o.End)+t.slack {
				late = max(late, arrival-o.End)
			}
			qualities[i] += t.Quality.of(1, len(o.Layers), size, whole) * max(0, o.End-max(arrival, o.Deadline)) / (o.End - o.Deadline)
		}
	}
	return qualities, late
}
