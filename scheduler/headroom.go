package scheduler

import (
	"math"
	"math/bits"
)

// A headroomTree says how many more bytes each object can take without making any object late. Both asking and
// adding bytes take O(log N).
//
// Let capacity(k) be the bytes that can have arrived by the deadline of object k, and sent(k) the bytes chosen for
// the objects up to and including k. The inequalities of §5.2 and §5.8 then come down to these, for all i ≤ k:
//
//	sent(k) ≤ capacity(k)                                       counting from the start
//	sent(k) - sent(i-1) ≤ buffer + capacity(k) - capacity(i)    counting from a full buffer at deadline i
//
// Call capacity(k) - sent(k) the slack after object k, and capacity(i) - sent(i-1) the slack before object i. The
// headroom of object j is the least slack after any k ≥ j, minus the amount by which the greatest slack before any
// i ≤ j exceeds the buffer. A segment tree keeps that minimum and that maximum.
type headroomTree struct {
	// Node n has the children 2n and 2n+1. The second half of the nodes are the leaves, one for each object.
	nodes  []summary
	buffer float64
}

// A summary describes a run of consecutive objects. Its slacks count only the bytes sent within the run.
type summary struct {
	sent           float64
	minSlackAfter  float64
	maxSlackBefore float64
}

// emptyRun fills the leaves beyond the last object.
var emptyRun = summary{minSlackAfter: math.Inf(1), maxSlackBefore: math.Inf(-1)}

// join returns the summary of two adjacent runs.
//
// Here and in headroom, comparisons replace the built-in min and max. Those are slower because they handle NaN, which
// cannot occur.
func join(left, right *summary) summary {
	s := summary{
		sent:           left.sent + right.sent,
		minSlackAfter:  right.minSlackAfter - left.sent,
		maxSlackBefore: right.maxSlackBefore - left.sent,
	}
	if left.minSlackAfter < s.minSlackAfter {
		s.minSlackAfter = left.minSlackAfter
	}
	if left.maxSlackBefore > s.maxSlackBefore {
		s.maxSlackBefore = left.maxSlackBefore
	}
	return s
}

// newHeadroomTree returns a tree in which each object has its base layer.
func newHeadroomTree(t *timeline) *headroomTree {
	leaves := 1 << bits.Len(uint(len(t.Objects)-1)) // the next power of two
	nodes := make([]summary, 2*leaves)
	for i, o := range t.Objects {
		base := float64(o.Layers[0])
		nodes[leaves+i] = summary{sent: base, minSlackAfter: t.capacity[i] - base, maxSlackBefore: t.capacity[i]}
	}
	for i := len(t.Objects); i < leaves; i++ {
		nodes[leaves+i] = emptyRun
	}
	for n := leaves - 1; n > 0; n-- {
		nodes[n] = join(&nodes[2*n], &nodes[2*n+1])
	}
	return &headroomTree{nodes: nodes, buffer: t.bufferLimit}
}

// headroom returns how many more bytes an object can take.
func (h *headroomTree) headroom(object int) float64 {
	n := len(h.nodes)/2 + object
	after := h.nodes[n].minSlackAfter
	before := h.nodes[n].maxSlackBefore

	// On the way to the root, after takes in the later objects and before the earlier ones.
	for ; n > 1; n /= 2 {
		sibling := &h.nodes[n^1]
		if siblingIsLater := n%2 == 0; siblingIsLater {
			if slack := sibling.minSlackAfter - h.nodes[n].sent; slack < after {
				after = slack
			}
			continue
		}
		after -= sibling.sent
		before -= sibling.sent
		if sibling.maxSlackBefore > before {
			before = sibling.maxSlackBefore
		}
	}
	return after - max(0, before-h.buffer)
}

// add records that more bytes of an object are sent.
func (h *headroomTree) add(object int, bytes int64) {
	n := len(h.nodes)/2 + object
	h.nodes[n].sent += float64(bytes)
	h.nodes[n].minSlackAfter -= float64(bytes)
	for n /= 2; n > 0; n /= 2 {
		h.nodes[n] = join(&h.nodes[2*n], &h.nodes[2*n+1])
	}
}
