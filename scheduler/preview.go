package scheduler

import "math"

// This file follows Hua, Tavanapong and Wang's 2-phase service model (2PSM). Section numbers refer to their paper.
//
// A video is divided into playback units, and each unit into a local and a remote fragment, which the paper calls its
// L-fragment and its R-fragment. The local fragments are fetched while the viewer must wait anyway, and can be
// previewed at once. The remote fragments are fetched while the video plays.

// maxUnitSegments is the most segments that a playback unit has.
const maxUnitSegments = 12

// Fragments says how many segments of each playback unit are in its local fragment, and how many in its remote one.
type Fragments struct {
	Local, Remote int
}

func (f Fragments) unitLength() int {
	return f.Local + f.Remote
}

// Cut returns the smallest playback units whose remote fragment arrives in the time that one unit plays (equation 4).
// ratio is the bandwidth over the bit rate of the video.
//
// The paper asks for exact fractions. Here a unit has at most 12 segments, and its local fragment is rounded up.
func Cut(ratio float64) Fragments {
	const roundingError = 1e-9
	ratio = min(max(ratio, 0), 1)
	best := Fragments{Local: 1}
	for length := 2; length <= maxUnitSegments; length++ {
		remote := int(math.Floor(ratio*float64(length) + roundingError))
		remote = min(remote, length-1)
		// A longer unit is better only if a greater share of it is remote.
		if remote*best.unitLength() > best.Remote*length {
			best = Fragments{Local: length - remote, Remote: remote}
		}
	}
	return best
}

// An Order is one of the orders in which the local fragments can be fetched (§3.2).
type Order string

// The orders.
const (
	Linear     Order = "linear"      // the first segment of every unit, then the second, and so on
	Spreading  Order = "spreading"   // like Linear, but a local fragment is spread evenly over its unit
	BinaryTree Order = "binary-tree" // the middle unit, then the middles of both halves, and so on
)

// Preview returns the numbers of the segments in the local fragments, in the order in which to fetch them. segments
// is how many the video has.
func Preview(segments int, f Fragments, order Order) []int {
	if f.Local < 1 || f.Remote < 0 {
		return nil
	}
	length := f.unitLength()
	units := (segments + length - 1) / length
	var fetch []int
	add := func(unit, offset int) {
		if segment := unit*length + offset; segment < segments { // The last unit may be short.
			fetch = append(fetch, segment)
		}
	}

	if order == BinaryTree {
		for _, unit := range bisectionOrder(units) {
			add(unit, 0)
		}
		for unit := range units {
			for offset := 1; offset < f.Local; offset++ {
				add(unit, offset)
			}
		}
		return fetch
	}

	for round := range f.Local {
		offset := round
		if order == Spreading {
			offset = round * length / f.Local
		}
		for unit := range units {
			add(unit, offset)
		}
	}
	return fetch
}

// bisectionOrder returns the numbers below count: the middle one, then the middles of both halves, and so on.
//
// The paper leaves the order within each round open. Here a round goes from the end to the start, because a viewer
// gets the start of the video anyway.
func bisectionOrder(count int) []int {
	var order []int
	queue := []run{{first: 0, last: count - 1}}
	for len(queue) > 0 {
		r := queue[0]
		queue = queue[1:]
		if r.first > r.last {
			continue
		}
		middle := (r.first + r.last) / 2
		order = append(order, middle)
		queue = append(queue, run{first: middle + 1, last: r.last}, run{first: r.first, last: middle - 1})
	}
	return order
}
