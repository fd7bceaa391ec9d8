package rendition

import (
	"errors"
	"math"
	"slices"

	"cmmail/scheduler"
)

// To build the reserve, each deadline comes forward. The reserve cannot be had at once, so a
// deadline comes forward by at most this share of the time until it.
const (
	reserveShare = 0.4
	// cushionedReserveShare is for a picture that a cushion protects as well.
	cushionedReserveShare = 0.25
)

// improve raises the quality of the steps of one kind, as far as the other steps leave room.
// It reports whether each got the best rendition that it could have.
func (v Viewer) improve(steps []Step, kind Kind) bool {
	ceiling := noCeiling
	share := reserveShare
	if kind == Video && v.Slides == nil && v.Cushion > 0 {
		ceiling = v.ceiling(steps)
		share = cushionedReserveShare
	}
	problem := v.problem(steps, func(due float64) float64 {
		return due - min(v.Reserve, share*due)
	})
	problem.Startup = v.Startup
	problem.Buffer = v.Buffer

	// Each step of this kind gets a layer for each quality that it may have.
	allBest := true
	choices := make([][]*Rendition, len(steps))
	for i, step := range steps {
		switch {
		case step.Kind() != kind:
		case step.isRefinement():
			problem.Objects[i].Layers = step.Scans.layers()
		case !step.isSlide():
			candidates := v.candidates(step, steps)
			if len(candidates) > ceiling {
				candidates = candidates[:ceiling]
				allBest = false
			}
			choices[i], problem.Objects[i].Layers = layers(candidates, step.Segment)
		}
	}

	counts, err := solve(problem)
	if err != nil {
		return false
	}
	for i, step := range steps {
		switch {
		case choices[i] != nil:
			steps[i].Rendition = choices[i][counts[i]-1]
			allBest = allBest && counts[i] == len(choices[i])
		case kind == Video && step.isRefinement():
			step.Scans.To = max(step.Scans.From, step.Scans.ends[counts[i]-1])
		}
	}
	return allBest
}

// solve returns how many layers of each object to send. If even the first layers would be late,
// it plans for the start-up delay that they need.
func solve(problem scheduler.Problem) ([]int, error) {
	counts, err := scheduler.MaxMin(problem)
	late, isLate := errors.AsType[*scheduler.LateError](err)
	if !isLate {
		return counts, err
	}
	const rounding = 1e-6
	problem.Startup = late.Startup + rounding
	return scheduler.MaxMin(problem)
}

// candidates returns the renditions that a step's segment may have, lowest first.
func (v Viewer) candidates(step Step, all []Step) []*Rendition {
	made := step.Track.Renditions
	for len(made[len(made)-1].Segments) <= step.Segment {
		made = made[:len(made)-1]
	}
	if step.Track.Kind != Audio {
		return made
	}

	exceeds := func(rung int, share float64) bool {
		return rung < len(made) && float64(made[rung].Rate)*v.Speed > share*v.Bandwidth
	}
	// The first scan of a slide is a blur, so even the second rung must leave slides half the link.
	if exceeds(1, 0.5) && slices.ContainsFunc(all, Step.isSlide) {
		return made[:1]
	}
	// Sound goes first up to the second rung, which has clear speech and decent music. The third
	// may take a quarter of the link. With more, the picture would lose much for little gain.
	if exceeds(2, 0.25) && slices.ContainsFunc(all, Step.isPicture) {
		return made[:2]
	}
	return made
}

// layers turns a segment's renditions into the scheduler's layers. sizes has what each costs over
// the one before, and best[j] is the rendition that j+1 layers pay for.
//
// A rendition that is no smaller than a better one is replaced by that. It leaves an empty layer,
// so that the number of layers means the same quality in all segments.
func layers(renditions []*Rendition, segment int) (best []*Rendition, sizes []int64) {
	best = make([]*Rendition, len(renditions))
	sizes = make([]int64, len(renditions))

	var smallest *Rendition
	smallestSize := int64(math.MaxInt64)
	for j, r := range slices.Backward(renditions) {
		if segment < len(r.Segments) && r.Segments[segment].Size < smallestSize {
			smallest = r
			smallestSize = r.Segments[segment].Size
		}
		best[j] = smallest
		sizes[j] = smallestSize
	}

	for j := len(sizes) - 1; j > 0; j-- {
		sizes[j] -= sizes[j-1]
	}
	return best, sizes
}
