package rendition

import (
	"cmp"
	"slices"

	"cmmail/scheduler"
)

const (
	// margin is how long before it shows an object should have arrived, in seconds. The paper
	// has none, and notes that playing then stops whenever the estimate is too high.
	margin = 3
	// glimpse is what is fetched for a viewer who has paused, in seconds.
	glimpse = 3
	// lateShare is how far into its showing a slide may still be sharpened. A scan that
	// came just before the end would be wasted (thesis §5.7).
	lateShare = 1.0 / 3
)

// Scans are a stretch of a slide's file, which the viewer adds to what they have of it.
type Scans struct {
	Piece    int
	From, To int64
	ends     []int64 // of all its layers
}

// layers returns what each layer adds to From. The first is never among them.
func (s *Scans) layers() (sizes []int64) {
	at := s.From
	for _, end := range s.ends {
		sizes, at = append(sizes, max(0, end-at)), max(at, end)
	}
	return sizes
}

// planShow plans a presentation. Max-min chooses the renditions and how many scans of each
// slide; each step is then requested just in time. Only what will be shown is planned.
func (s *Set) planShow(v Viewer) Plan {
	plan := Plan{Steps: s.shown(v), Ahead: horizon}
	if len(plan.Steps) == 0 {
		return plan
	}
	plan.Wait = v.wait(plan.Steps)
	if v.Bandwidth > 0 {
		v.improve(plan.Steps, Audio)
		v.improve(plan.Steps, Video)
	}
	var steps []Step
	for _, step := range plan.Steps {
		if step.Scans == nil {
			steps = append(steps, step)
			continue
		}
		if v.Paused && step.shows == 0 && step.due > 0 {
			step.Scans.To = slices.Max(step.Scans.ends) // there is all the time in the world
		}
		// In short steps a slide sharpens bit by bit, and a new plan can stop it.
		most := max(4000, int64(v.Bandwidth/8))
		for from := step.Scans.From; from < step.Scans.To; from += most {
			part := step
			part.Scans = &Scans{Piece: step.Scans.Piece, From: from, To: min(from+most, step.Scans.To)}
			steps = append(steps, part)
		}
	}
	units := make([]scheduler.Unit, len(steps))
	for i, step := range steps {
		units[i] = scheduler.Unit{Deadline: step.shows, Bytes: step.Size()}
	}
	requests, _ := scheduler.JustInTime(units, v.Bandwidth, v.RoundTrip) // none if the bandwidth is unknown
	for i, at := range requests {
		if steps[i].At = max(0, at-margin); v.Paused || plan.Wait > margin {
			steps[i].At = 0
		}
	}
	plan.Steps = steps
	return plan
}

// shown lists what a viewer's action will show and they lack, at its lowest, in the order of
// the deadlines. A slide has a step for its first scan, and an empty one for the others.
func (s *Set) shown(v Viewer) (steps []Step) {
	action, until := scheduler.Action{Position: v.Position}, float64(horizon)
	if v.Winding.Stride != 0 {
		action = v.Winding
	}
	if v.Paused {
		until = glimpse
	}
	when := func(start, end float64) (float64, bool) {
		due, shown := action.Due(start, end)
		due = max(0, due-max(0, v.Position-action.Position)) / v.Speed
		return due, shown && due < until
	}
	for _, t := range s.Tracks {
		held, lowest := v.held(t.Kind), t.Renditions[0]
		for n := range lowest.Segments {
			fetched := held[n] || (n >= t.At(v.Position) && n < v.Next[t.Kind])
			if due, shown := when(t.Start(n), t.Start(n+1)); shown && !fetched {
				steps = append(steps, Step{Track: t, Segment: n, Rendition: lowest, due: due, shows: due})
			}
		}
	}
	var slides []Step
	for _, item := range s.slides() {
		if due, shown := when(item.Start, item.End); shown {
			lasts := item.End - max(item.Start, v.Position)
			if action.Stride != 0 {
				lasts = action.Glance
			}
			slides = append(slides, Step{Segment: item.Source, shows: due, due: due + lateShare*lasts/v.Speed})
		}
	}
	slices.SortStableFunc(slides, func(a, b Step) int { return cmp.Compare(a.shows, b.shows) })
	planned := map[int]bool{}
	for _, slide := range slides {
		piece := slide.Segment
		ends, held := s.Show.Pieces[piece].Scans, max(0, v.Slides[piece])
		if planned[piece] {
			continue
		}
		if planned[piece] = true; held < ends[0] {
			steps = append(steps, Step{Scans: &Scans{Piece: piece, From: held, To: ends[0]}, due: slide.shows, shows: slide.shows})
		}
		if held = max(held, ends[0]); held < slices.Max(ends) {
			steps = append(steps, Step{Scans: &Scans{piece, held, held, ends}, due: slide.due, shows: slide.shows})
		}
	}
	slices.SortStableFunc(steps, func(a, b Step) int { return cmp.Compare(a.due, b.due) })
	return steps
}
