package rendition

import (
	"cmp"
	"math"
	"slices"

	"cmmail/scheduler"
)

const (
	// horizon is how far ahead a plan looks, and so how long it can save up, in seconds.
	horizon = 120
	// slowLinkFactor marks a link as slow if it carries less than this multiple of the lowest rate.
	slowLinkFactor = 1.5
)

// A Plan is what to send a viewer next.
type Plan struct {
	// Steps are in the order of their deadlines. They end at the horizon, or where nothing has been
	// made yet.
	Steps []Step
	// Wait is how long playing must be put off for even the least that the viewer accepts to arrive
	// in time. It is the first phase of thesis §5.6.
	Wait float64
	// Ahead is how far beyond the playhead it may be worth fetching.
	Ahead float64
	// Ample says that the connection carries the best renditions that there are.
	Ample bool
}

// A Step is one segment at one quality, or else some scans of a slide.
type Step struct {
	Track     *Track
	Segment   int
	Rendition *Rendition
	Scans     *Scans
	// At is when to request the step, in seconds from now. Only a presentation's steps wait.
	At float64

	// The step is of use until due, and is shown from showsAt on. Both are seconds from now. They
	// differ only for the later scans of a slide.
	due, showsAt float64
}

// Size returns the step's bytes.
func (s Step) Size() int64 {
	if s.Scans != nil {
		return s.Scans.To - s.Scans.From
	}
	return s.Place().Size
}

// Kind returns the kind of the step's track. A slide counts as video.
func (s Step) Kind() Kind {
	if s.Scans != nil {
		return Video
	}
	return s.Track.Kind
}

// Start returns when the step's segment starts.
func (s Step) Start() float64 {
	return s.Track.Start(s.Segment)
}

// Place returns where the step's segment is stored.
func (s Step) Place() Place {
	return s.Rendition.Segments[s.Segment]
}

func (s Step) isSlide() bool {
	return s.Scans != nil
}

func (s Step) isPicture() bool {
	return s.Kind() == Video
}

// Plan chooses a rendition for each segment ahead of a viewer, by refined max-min on the segments'
// real sizes. Sound is planned first, against the lowest picture, and the picture gets what is
// left. If the scheduler fails, the plan has the lowest renditions.
func (s *Set) Plan(v Viewer) Plan {
	v.Speed = cmp.Or(v.Speed, 1)
	if s.Show != nil && v.Slides != nil {
		return s.planPresentation(v)
	}
	plan := Plan{Steps: s.stepsUntil(v, v.Position+horizon), Ahead: horizon}
	chosen := s.chosenPicture(v)

	least := s.leastSteps(v, plan.Steps, chosen)
	if len(least) == 0 {
		return plan
	}
	plan.Wait = v.wait(least)
	// A viewer who must wait and already holds much goes on fetching, beyond the usual horizon.
	if firstMissing := least[0].Start(); plan.Wait > 0 && firstMissing > v.Position+horizon/2 {
		plan.Steps = s.stepsUntil(v, firstMissing+horizon)
		plan.Ahead = s.Duration
	}
	if len(plan.Steps) == 0 || v.Bandwidth == 0 {
		return plan
	}

	bestSound := v.improve(plan.Steps, Audio)
	if chosen != nil {
		usePicture(plan.Steps, chosen)
		plan.Ample = bestSound && plan.Wait == 0
		return plan
	}
	bestPicture := v.improve(plan.Steps, Video)
	plan.Ample = bestSound && bestPicture
	return plan
}

// chosenPicture returns the video rendition that a viewer has chosen, or nil.
func (s *Set) chosenPicture(v Viewer) *Rendition {
	track, chosen := s.Find(v.Picture)
	if chosen == nil || track.Kind != Video {
		return nil
	}
	return chosen
}

// leastSteps returns the least that a viewer accepts, from which the wait follows. That is the near
// steps, unless the link may be too slow for good. Then it is all that is left.
func (s *Set) leastSteps(v Viewer, near []Step, chosen *Rendition) []Step {
	slow := v.Bandwidth < slowLinkFactor*v.Speed*s.lowestRate()
	if chosen == nil && !slow {
		return near
	}
	all := s.stepsUntil(v, math.Inf(1))
	if chosen != nil {
		usePicture(all, chosen)
	}
	return all
}

// lowestRate returns the bits per second of the lowest renditions together.
func (s *Set) lowestRate() float64 {
	var rate float64
	for _, t := range s.Tracks {
		rate += float64(t.Renditions[0].Rate)
	}
	return rate
}

// usePicture gives the video steps one rendition, where that has been made.
func usePicture(steps []Step, picture *Rendition) {
	for i, step := range steps {
		if step.Track.Kind == Video && step.Segment < len(picture.Segments) {
			steps[i].Rendition = picture
		}
	}
}

// stepsUntil lists the segments that a viewer still needs before a moment, at the lowest renditions.
func (s *Set) stepsUntil(v Viewer, until float64) []Step {
	var steps []Step
	for _, t := range s.Tracks {
		next, played := v.Next[t.Kind]
		if !played {
			continue
		}
		lowest := t.Renditions[0]
		held := v.held(t.Kind)
		for n := max(next, 0); n < len(lowest.Segments) && t.Start(n) < until; n++ {
			if held[n] {
				continue
			}
			due := max(0, t.Start(n)-v.Position) / v.Speed
			steps = append(steps, Step{Track: t, Segment: n, Rendition: lowest, due: due})
		}
	}
	slices.SortStableFunc(steps, func(a, b Step) int {
		return cmp.Compare(a.Start(), b.Start())
	})
	return steps
}

// wait returns how long playing must be put off for the steps to arrive in time. It is 0 if the
// bandwidth is unknown.
func (v Viewer) wait(steps []Step) float64 {
	wait, _ := scheduler.EarliestStart(v.problem(steps, func(due float64) float64 {
		return due
	}))
	return wait
}

// problem describes steps to the scheduler as they stand, each as an object with one layer.
// A last object stands for the bytes that are on their way.
func (v Viewer) problem(steps []Step, deadline func(due float64) float64) scheduler.Problem {
	p := scheduler.Problem{Bandwidth: v.Bandwidth, Quality: scheduler.Layers}
	for _, step := range steps {
		p.Objects = append(p.Objects, scheduler.Object{Deadline: deadline(step.due), Layers: []int64{step.Size()}})
	}
	pending := scheduler.Object{Deadline: p.Objects[0].Deadline, Layers: []int64{v.Pending}}
	p.Objects = append(p.Objects, pending)
	return p
}
