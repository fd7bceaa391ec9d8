package scheduler

import (
	"errors"
	"fmt"
	"slices"
)

// maxProgressiveLayers bounds the layers of all objects together. The time of Progressive grows with their square.
const maxProgressiveLayers = 3000

// Progressive is [MaxMin] for objects that may get sharper while they show (§5.7). A layer is of use until its
// object's End, and counts for the share of the object's time in which it shows. Progressive returns how many layers
// of each object to send, and the qualities that result.
//
// This is the heuristic of figure 5.18. A layer delays all that follow it, so it is added only if the presentation as
// a whole gets better. The problem must have no limit on the buffer.
func Progressive(p Problem) (layers []int, qualities []float64, err error) {
	t, err := newTimeline(p)
	if err != nil {
		return nil, nil, err
	}
	if err := t.checkProgressive(); err != nil {
		return nil, nil, err
	}
	layers = slices.Repeat([]int{1}, len(t.Objects))
	qualities, lateness := t.playProgressively(layers)
	if lateness > 0 {
		return nil, nil, &LateError{Startup: p.Startup + lateness}
	}

	rejected := make([]bool, len(layers)) // An object whose next layer was rejected gets no more.
	for {
		i, found := t.nextToUpgrade(layers, qualities, rejected)
		if !found {
			return inGivenOrder(t, layers), inGivenOrder(t, qualities), nil
		}
		layers[i]++
		upgraded, lateness := t.playProgressively(layers)
		if lateness == 0 && isFairer(upgraded, qualities) {
			qualities = upgraded
		} else {
			layers[i]--
			rejected[i] = true
		}
	}
}

func (t *timeline) checkProgressive() error {
	if t.Buffer > 0 {
		return errors.New("progressive rendering takes no limit on the buffer: leave out buffer_bytes")
	}
	layers := 0
	for i, o := range t.Objects {
		if valid := o.End > o.Deadline && o.End <= maxTime; !valid {
			return fmt.Errorf("objects[%d]: end_s is %v: it must be after deadline_s, and at most 1e9",
				t.givenIndex[i], o.End)
		}
		layers += len(o.Layers)
		if layers > maxProgressiveLayers {
			return fmt.Errorf("%w: progressive rendering takes at most %d layers in all",
				ErrTooLarge, maxProgressiveLayers)
		}
	}
	return nil
}

// nextToUpgrade returns the worst object that can take another layer. Ties are broken as in [MaxMin].
func (t *timeline) nextToUpgrade(layers []int, qualities []float64, rejected []bool) (object int, found bool) {
	var first upgrade
	for i, o := range t.Objects {
		if rejected[i] || layers[i] == len(o.Layers) {
			continue
		}
		u := upgrade{quality: qualities[i], size: o.Layers[layers[i]], object: int32(i), layer: int32(layers[i])}
		if !found || compareUpgrades(u, first) < 0 {
			first = u
			found = true
		}
	}
	return int(first.object), found
}

// isFairer reports whether the qualities a are better than b by the refined max-min criterion: their worst is
// better, or that is equal and their second worst is better, and so on.
func isFairer(a, b []float64) bool {
	return slices.Compare(slices.Sorted(slices.Values(a)), slices.Sorted(slices.Values(b))) > 0
}

// playProgressively returns the qualities that result from sending so many layers of each object. lateness is the
// most seconds by which any layer misses the end of its object, or 0.
func (t *timeline) playProgressively(layers []int) (qualities []float64, lateness float64) {
	qualities = make([]float64, len(layers))
	var sent float64
	for i, o := range t.Objects {
		objectSize := sum(o.Layers)
		for _, size := range o.Layers[:layers[i]] {
			sent += float64(size)
			arrival := 8*sent/t.Bandwidth - t.Startup
			if sent > t.capacityAt(o.End)+t.tolerance {
				lateness = max(lateness, arrival-o.End)
			}
			timeShown := max(0, o.End-max(arrival, o.Deadline))
			qualities[i] += t.Quality.of(1, len(o.Layers), size, objectSize) * timeShown / (o.End - o.Deadline)
		}
	}
	return qualities, lateness
}
