package rendition

import (
	"cmp"
	"slices"

	"cmmail/internal/media/smil"
	"cmmail/scheduler"
)

const (
	// arrivalMargin is how many seconds before it is shown an object should have arrived. The paper
	// has no margin, and notes that playing then stops whenever the estimate is too high.
	arrivalMargin = 3
	// pausedHorizon is how many seconds are fetched for a viewer who has paused.
	pausedHorizon = 3
	// refineShare is how far into its showing a slide may still be sharpened. A scan that came just
	// before the end would be wasted (thesis §5.7).
	refineShare = 1.0 / 3
	// minSlideStep is the least size, in bytes, that the steps of a slide are split to.
	minSlideStep = 4000
)

// Scans are a range of bytes in a slide's progressive JPEG, which the viewer adds to what it has.
type Scans struct {
	Piece    int
	From, To int64
	// ends has where each of the slide's scans ends. It is set if the scheduler is to choose To.
	ends []int64
}

// layers returns what each scan adds to From. The first scan is a step of its own, and adds nothing.
func (s *Scans) layers() []int64 {
	var sizes []int64
	at := s.From
	for _, end := range s.ends {
		sizes = append(sizes, max(0, end-at))
		at = max(at, end)
	}
	return sizes
}

// isRefinement reports whether a step is for the scans of a slide that follow its first.
func (s Step) isRefinement() bool {
	return s.Scans != nil && s.Scans.ends != nil
}

// planPresentation plans only what is going to be shown. Max-min chooses the renditions, and how
// many scans each slide gets. Each step is then requested just in time.
func (s *Set) planPresentation(v Viewer) Plan {
	steps := append(s.shownSegments(v), s.shownSlides(v)...)
	if len(steps) == 0 {
		return Plan{Ahead: horizon}
	}
	slices.SortStableFunc(steps, func(a, b Step) int {
		return cmp.Compare(a.due, b.due)
	})

	wait := v.wait(steps)
	if v.Bandwidth > 0 {
		v.improve(steps, Audio)
		v.improve(steps, Video)
	}
	steps = v.splitSlides(steps)

	// A viewer who is not playing gets everything at once.
	standing := v.Paused || wait > arrivalMargin
	if !standing {
		v.timeRequests(steps)
	}
	return Plan{Steps: steps, Wait: wait, Ahead: horizon}
}

// splitSlides splits the steps of slides into about a second of transfer each. A slide then
// sharpens bit by bit, and a new plan can stop it. Empty steps are dropped.
func (v Viewer) splitSlides(steps []Step) []Step {
	size := max(minSlideStep, int64(v.Bandwidth/8))
	var split []Step
	for _, step := range steps {
		if !step.isSlide() {
			split = append(split, step)
			continue
		}
		end := step.Scans.To
		// The slide on the screen of a paused viewer has no deadline, so it gets all its scans.
		if v.Paused && step.showsAt == 0 && step.due > 0 {
			end = slices.Max(step.Scans.ends)
		}
		for from := step.Scans.From; from < end; from += size {
			part := step
			part.Scans = &Scans{Piece: step.Scans.Piece, From: from, To: min(from+size, end)}
			split = append(split, part)
		}
	}
	return split
}

// timeRequests sets when each step is to be requested. If the bandwidth is unknown, that is at once.
func (v Viewer) timeRequests(steps []Step) {
	units := make([]scheduler.Unit, len(steps))
	for i, step := range steps {
		units[i] = scheduler.Unit{Deadline: step.showsAt, Bytes: step.Size()}
	}
	requests, _ := scheduler.JustInTime(units, v.Bandwidth, v.RoundTrip)
	for i, at := range requests {
		steps[i].At = max(0, at-arrivalMargin)
	}
}

// action returns how a viewer moves through the timeline: by playing, or by winding.
func (v Viewer) action() scheduler.Action {
	if v.Winding.Stride != 0 {
		return v.Winding
	}
	return scheduler.Action{Position: v.Position}
}

// showsIn returns in how many seconds a viewer reaches a stretch of the timeline, and whether that
// happens within the horizon.
func (v Viewer) showsIn(start, end float64) (seconds float64, shown bool) {
	action := v.action()
	due, shown := action.Due(start, end)
	elapsed := max(0, v.Position-action.Position)
	seconds = max(0, due-elapsed) / v.Speed

	if v.Paused {
		return seconds, shown && seconds < pausedHorizon
	}
	return seconds, shown && seconds < horizon
}

// shownSegments lists the segments that a viewer lacks and is going to play, at the lowest renditions.
func (s *Set) shownSegments(v Viewer) []Step {
	var steps []Step
	for _, t := range s.Tracks {
		held := v.held(t.Kind)
		lowest := t.Renditions[0]
		for n := range lowest.Segments {
			due, shown := v.showsIn(t.Start(n), t.Start(n+1))
			if shown && !held[n] && !v.hasInSequence(t, n) {
				steps = append(steps, Step{Track: t, Segment: n, Rendition: lowest, due: due, showsAt: due})
			}
		}
	}
	return steps
}

// shownSlides lists what a viewer lacks of the slides that it is going to show. A slide has a step
// for its first scan, and an empty one for the others, which the scheduler fills.
func (s *Set) shownSlides(v Viewer) []Step {
	var steps []Step
	planned := map[int]bool{}
	for _, slide := range s.showings(v) {
		if planned[slide.piece] {
			continue
		}
		planned[slide.piece] = true

		ends := s.Show.Pieces[slide.piece].Scans
		held := max(0, v.Slides[slide.piece])
		if held < ends[0] {
			first := &Scans{Piece: slide.piece, From: held, To: ends[0]}
			steps = append(steps, Step{Scans: first, due: slide.showsAt, showsAt: slide.showsAt})
			held = ends[0]
		}
		if held < slices.Max(ends) {
			rest := &Scans{Piece: slide.piece, From: held, To: held, ends: ends}
			steps = append(steps, Step{Scans: rest, due: slide.refineUntil, showsAt: slide.showsAt})
		}
	}
	return steps
}

// A showing is one appearance of a slide. Its times are seconds from now.
type showing struct {
	piece       int
	showsAt     float64
	refineUntil float64
}

// showings returns the slides that a viewer is going to see, in that order.
func (s *Set) showings(v Viewer) []showing {
	var showings []showing
	for _, item := range s.Show.Items {
		showsAt, shown := v.showsIn(item.Start, item.End)
		if item.Kind != smil.Picture || !shown {
			continue
		}
		lasts := item.End - max(item.Start, v.Position)
		if v.Winding.Stride != 0 {
			lasts = v.Winding.Glance
		}
		refineUntil := showsAt + refineShare*lasts/v.Speed
		showings = append(showings, showing{piece: item.Source, showsAt: showsAt, refineUntil: refineUntil})
	}
	slices.SortStableFunc(showings, func(a, b showing) int {
		return cmp.Compare(a.showsAt, b.showsAt)
	})
	return showings
}
