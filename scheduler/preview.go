package scheduler

import "math"

// This file follows Hua, Tavanapong and Wang's 2-phase service model (2PSM). A video is cut
// into playback units. Of each, an L-fragment is fetched while the viewer must wait anyway,
// and can be previewed at once; the R-fragments are fetched while it plays.

// Fragments says how each playback unit is cut, in segments.
type Fragments struct {
	Local, Remote int
}

// Cut returns the smallest units in which the R-fragment arrives while one unit plays
// (equation 4). ratio is the bandwidth over the video's rate. The paper wants exact
// fractions; here units have at most 12 segments, and the L-fragment is rounded up.
func Cut(ratio float64) Fragments {
	best := Fragments{1, 0}
	for length := 2; length <= 12; length++ {
		remote := int(math.Floor(min(max(ratio, 0), 1)*float64(length) + 1e-9))
		if remote = min(remote, length-1); remote*(best.Local+best.Remote) > best.Remote*length {
			best = Fragments{length - remote, remote}
		}
	}
	return best
}

// An Order is one of the orders of §3.2, in which the L-fragments are fetched.
type Order string

// The orders.
const (
	Linear     Order = "linear"      // the first segment of every unit, then the second
	Spreading  Order = "spreading"   // likewise, but with an L-fragment spread over its unit
	BinaryTree Order = "binary-tree" // the middle unit, then the middles of the halves
)

// Preview returns the segments of the L-fragments, in order, for a video of that many.
//
// The paper leaves the order within a round of the tree open. Here it goes from the end
// backwards, because a viewer has the opening anyway.
func Preview(segments int, f Fragments, order Order) (fetch []int) {
	length := f.Local + f.Remote
	if f.Local < 1 || f.Remote < 0 {
		return nil
	}
	units := (segments + length - 1) / length
	add := func(unit, offset int) {
		if n := unit*length + offset; n < segments {
			fetch = append(fetch, n)
		}
	}
	if order != BinaryTree {
		for i := range f.Local {
			if order == Spreading {
				i = i * length / f.Local
			}
			for unit := range units {
				add(unit, i)
			}
		}
		return fetch
	}
	for spans := [][2]int{{0, units}}; len(spans) > 0; spans = spans[1:] {
		if from, to := spans[0][0], spans[0][1]; from < to {
			middle := (from + to - 1) / 2
			add(middle, 0)
			spans = append(spans, [2]int{middle + 1, to}, [2]int{from, middle})
		}
	}
	for unit := range units {
		for i := 1; i < f.Local; i++ {
			add(unit, i)
		}
	}
	return fetch
}
