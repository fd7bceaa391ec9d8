package scheduler

import (
	"cmp"
	"slices"
)

// MaxMin returns how many layers of each object to send, by the refined max-min criterion (§5.4, and §5.8 with a
// limited buffer). If not even the base layers fit, the error is a [*LateError].
//
// It repeatedly gives a layer to the worst object that can still take one. Ties go to the smallest next layer, and
// then to the latest object. That is optimal if no two qualities are equal. Under the Layers measure many are, and it
// can then miss the optimum.
//
// The thesis tests each step against every deadline, which takes O(LN²) for N objects of L layers. Here a step takes
// O(log N), with or without a limit on the buffer.
func MaxMin(p Problem) ([]int, error) {
	t, err := newFeasibleTimeline(p)
	if err != nil {
		return nil, err
	}
	layers := slices.Repeat([]int{1}, len(t.Objects))
	tree := newHeadroomTree(t)
	for _, u := range sortUpgrades(t.upgrades()) {
		i := int(u.object)
		if layers[i] != int(u.layer) {
			continue // A lower layer did not fit. It never will, since headroom only shrinks.
		}
		if float64(u.size) <= tree.headroom(i)+t.tolerance {
			tree.add(i, u.size)
			layers[i]++
		}
	}
	return inGivenOrder(t, layers), nil
}

// An upgrade is the step of adding one layer to one object.
type upgrade struct {
	quality float64 // of the object before the step
	size    int64   // of the layer
	// These are indexes. They have 32 bits, which makes sorting faster.
	object, layer int32
}

// compareUpgrades puts upgrades in the order in which MaxMin tries them.
func compareUpgrades(a, b upgrade) int {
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

// upgrades returns an upgrade for every layer but the base layers.
func (t *timeline) upgrades() []upgrade {
	count := 0
	for _, o := range t.Objects {
		count += len(o.Layers) - 1
	}
	all := make([]upgrade, 0, count)
	for i, o := range t.Objects {
		objectSize := sum(o.Layers)
		sent := o.Layers[0]
		for j := 1; j < len(o.Layers); j++ {
			all = append(all, upgrade{
				quality: t.Quality.of(j, len(o.Layers), sent, objectSize),
				size:    o.Layers[j],
				object:  int32(i),
				layer:   int32(j),
			})
			sent += o.Layers[j]
		}
	}
	return all
}

// sortUpgrades returns the upgrades sorted by compareUpgrades. Those of one object stay in the order of its layers,
// so one sort gives the same order as choosing the worst object anew for each step.
//
// Qualities lie between 0 and 1, so a bucket sort does most of the work in linear time.
func sortUpgrades(all []upgrade) []upgrade {
	const meanBucketSize = 4
	buckets := len(all)/meanBucketSize + 1
	bucketOf := func(u upgrade) int { return int(u.quality * float64(buckets-1)) }

	// next[b] is where the next upgrade of bucket b goes. It moves from the start of the bucket to its end.
	next := make([]int, buckets+1)
	for _, u := range all {
		next[bucketOf(u)+1]++
	}
	for b := range buckets {
		next[b+1] += next[b]
	}
	sorted := make([]upgrade, len(all))
	for _, u := range all {
		b := bucketOf(u)
		sorted[next[b]] = u
		next[b]++
	}

	start := 0
	for _, end := range next[:buckets] {
		slices.SortFunc(sorted[start:end], compareUpgrades)
		start = end
	}
	return sorted
}
