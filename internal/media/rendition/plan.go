package rendition

import (
	"cmp"
	"errors"
	"math"
	"slices"

	"cmmail/scheduler"
)

// A Viewer is what is known of someone who plays a set. Times are in seconds.
type Viewer struct {
	Bandwidth float64 // bits per second that can be counted on; 0 if unknown
	Position  float64
	Speed     float64 // of playing; 0 means 1
	// Next has, for each track, the first segment that is neither held nor on its way.
	// A track that is left out is not played.
	Next map[Kind]int
	// Held has the segments beyond those that are held, or on their way, too.
	Held map[Kind][]int
	// Pending is the bytes that are on their way.
	Pending int64
	// Startup is how long playing may be put off for the sake of quality.
	Startup float64
	// Reserve is the lead over the playhead to build up and keep, against the day
	// when the bandwidth is not what it was.
	Reserve float64
	// Cushion is the lead below which the picture rises only warily, from Showing: the rendition
	// that was last fetched. See [Viewer.ceiling].
	Cushion float64
	Showing string
	// Buffer is the bytes that the viewer has room for; 0 for no limit.
	Buffer int64
	// Picture names the video rendition that the viewer insists on, if any.
	Picture string

	// The rest is for a presentation. Slides has the bytes of each piece that are held or on
	// their way. It is nil for a viewer who shows none, and then the others do not count.
	Slides map[int]int64
	Paused bool
	// Winding is fast forward or rewind, from the start of the present glance.
	Winding   scheduler.Action
	RoundTrip float64
}

// A Plan is what to send a viewer next.
type Plan struct {
	// Steps are in the order of their deadlines. They end at the horizon, or where
	// nothing has been made yet.
	Steps []Step
	// Wait is how long playing must be put off for even the least that the viewer
	// accepts to arrive in time: the first phase of §5.6.
	Wait float64
	// Ahead is how far beyond the playhead it may be worth fetching.
	Ahead float64
	// Ample says that the connection carries the best that there is.
	Ample bool
}

// A Step is one segment at one quality, or else some scans of a slide.
type Step struct {
	Track     *Track
	Segment   int
	Rendition *Rendition
	Scans     *Scans
	// At is when to request it, from now. Only a presentation's steps wait.
	At float64

	// From now, it is of use until due, and shows from shows. They differ for late scans.
	due, shows float64
}

// Size returns its bytes.
func (s Step) Size() int64 {
	if s.Scans != nil {
		return s.Scans.To - s.Scans.From
	}
	return s.Place().Size
}

// Kind returns its track's. A slide counts as picture.
func (s Step) Kind() Kind {
	if s.Scans != nil {
		return Video
	}
	return s.Track.Kind
}

// Start returns when the segment starts.
func (s Step) Start() float64 { return s.Track.Start(s.Segment) }

// Place returns where the segment is stored.
func (s Step) Place() Place { return s.Rendition.Segments[s.Segment] }

// horizon is how far ahead a plan looks, and so how long it can save up, in seconds.
const horizon = 120

// Plan chooses a rendition for each segment ahead of a viewer, by refined max-min on
// the segments' real sizes. Sound is planned first, against the lowest picture, and the
// picture gets what is left. Whatever goes wrong, the lowest renditions are a plan.
func (s *Set) Plan(v Viewer) Plan {
	v.Speed = cmp.Or(v.Speed, 1)
	if s.Show != nil && v.Slides != nil {
		return s.planShow(v)
	}
	plan := Plan{Steps: s.ahead(v, v.Position+horizon), Ahead: horizon}
	least := plan.Steps
	track, chosen := s.Find(v.Picture)
	insists := chosen != nil && track.Kind == Video
	// On a connection that may be too slow for good, the wait is for all that is left.
	if insists || v.Bandwidth < 1.5*v.Speed*s.lowestRate() {
		least = s.ahead(v, math.Inf(1))
	}
	if len(least) == 0 {
		return plan
	}
	least = slices.Clone(least)
	if insists {
		insist(least, chosen)
	}
	if plan.Wait = v.wait(least); plan.Wait > 0 && least[0].Start() > v.Position+horizon/2 {
		plan.Steps, plan.Ahead = s.ahead(v, least[0].Start()+horizon), s.Duration
	}
	if len(plan.Steps) == 0 || v.Bandwidth == 0 {
		return plan
	}
	plan.Ample = v.improve(plan.Steps, Audio)
	if insists {
		insist(plan.Steps, chosen)
	} else {
		plan.Ample = v.improve(plan.Steps, Video) && plan.Ample
	}
	plan.Ample = plan.Ample && (plan.Wait == 0 || !insists)
	return plan
}

func (s *Set) lowestRate() (bits float64) {
	for _, t := range s.Tracks {
		bits += float64(t.Renditions[0].Rate)
	}
	return bits
}

// insist gives the steps of the picture one rendition, where it has been made.
func insist(steps []Step, picture *Rendition) {
	for i, step := range steps {
		if step.Track.Kind == Video && step.Segment < len(picture.Segments) {
			steps[i].Rendition = picture
		}
	}
}

// ahead lists the segments that are still needed before a moment, at their lowest.
func (s *Set) ahead(v Viewer, until float64) (steps []Step) {
	for _, t := range s.Tracks {
		next, played := v.Next[t.Kind]
		lowest, held := t.Renditions[0], v.held(t.Kind)
		for n := max(next, 0); played && n < len(lowest.Segments) && t.Start(n) < until; n++ {
			if !held[n] {
				steps = append(steps, Step{Track: t, Segment: n, Rendition: lowest, due: max(0, t.Start(n)-v.Position) / v.Speed})
			}
		}
	}
	slices.SortStableFunc(steps, func(a, b Step) int { return cmp.Compare(a.Start(), b.Start()) })
	return steps
}

func (v Viewer) held(kind Kind) map[int]bool {
	held := map[int]bool{}
	for _, n := range v.Held[kind] {
		held[n] = true
	}
	return held
}

// problem has the steps as they stand, each of one layer, and last what is on its way.
func (v Viewer) problem(steps []Step, deadline func(due float64) float64) scheduler.Problem {
	p := scheduler.Problem{Bandwidth: v.Bandwidth, Quality: scheduler.Layers}
	for _, step := range steps {
		p.Objects = append(p.Objects, scheduler.Object{Deadline: deadline(step.due), Layers: []int64{step.Size()}})
	}
	p.Objects = append(p.Objects, scheduler.Object{Deadline: p.Objects[0].Deadline, Layers: []int64{v.Pending}})
	return p
}

func (v Viewer) wait(steps []Step) float64 {
	wait, _ := scheduler.EarliestStart(v.problem(steps, func(due float64) float64 { return due })) // 0 if the bandwidth is unknown
	return wait
}

// improve raises the steps of one kind as far as the others leave room for. It
// reports whether each got the best that it could have.
func (v Viewer) improve(steps []Step, kind Kind) bool {
	// The reserve cannot be had at once, so near deadlines come forward less.
	ceiling, haste := 0, 0.4
	if kind == Video && v.Slides == nil && v.Cushion > 0 {
		ceiling, haste = v.ceiling(steps), 0.25
	}
	p := v.problem(steps, func(due float64) float64 { return due - min(v.Reserve, haste*due) })
	p.Startup, p.Buffer = v.Startup, v.Buffer
	choices, ample := make([][]*Rendition, len(steps)), true
	for i, step := range steps {
		if step.Scans != nil && step.Scans.ends != nil && kind == Video {
			p.Objects[i].Layers = step.Scans.layers()
		} else if step.Scans == nil && step.Kind() == kind {
			candidates := v.candidates(step, steps)
			if ceiling > 0 && ceiling < len(candidates) {
				candidates, ample = candidates[:ceiling], false
			}
			choices[i], p.Objects[i].Layers = layers(candidates, step.Segment)
		}
	}
	counts, err := scheduler.MaxMin(p)
	if late, isLate := errors.AsType[*scheduler.LateError](err); isLate {
		p.Startup = late.Startup + 1e-6
		counts, err = scheduler.MaxMin(p)
	}
	if err != nil {
		return false
	}
	for i, choice := range choices {
		if choice != nil {
			steps[i].Rendition, ample = choice[counts[i]-1], ample && counts[i] == len(choice)
		} else if scans := steps[i].Scans; scans != nil && scans.ends != nil && kind == Video {
			scans.To = max(scans.From, scans.ends[counts[i]-1])
		}
	}
	return ample
}

// candidates returns the renditions in which a segment may be had.
func (v Viewer) candidates(step Step, all []Step) []*Rendition {
	made := step.Track.Renditions
	for len(made[len(made)-1].Segments) <= step.Segment {
		made = made[:len(made)-1]
	}
	if step.Track.Kind != Audio || len(made) == 1 {
		return made
	}
	// Sound goes first as far as clear speech and decent music. Beyond that it may
	// take a quarter of the link, or the picture would starve for little gain. Beside
	// slides, whose first scan is a blur, even the second rung must leave them half.
	if float64(made[1].Rate)*v.Speed > v.Bandwidth/2 && slices.ContainsFunc(all, func(s Step) bool { return s.Scans != nil }) {
		return made[:1]
	}
	if len(made) > 2 && float64(made[2].Rate)*v.Speed > v.Bandwidth/4 && slices.ContainsFunc(all, func(s Step) bool { return s.Kind() == Video }) {
		return made[:2]
	}
	return made
}

// layers turns a segment's renditions into the scheduler's layers: what each costs over
// the one before. best[j] is what j+1 layers buy. A rendition that is no smaller than a
// better one is merged into that, and leaves an empty layer so that all segments count
// quality alike.
func layers(renditions []*Rendition, segment int) (best []*Rendition, sizes []int64) {
	best, sizes = make([]*Rendition, len(renditions)), make([]int64, len(renditions))
	var cheapest *Rendition
	least := int64(math.MaxInt64)
	for j, r := range slices.Backward(renditions) {
		if segment < len(r.Segments) && r.Segments[segment].Size < least {
			cheapest, least = r, r.Segments[segment].Size
		}
		best[j], sizes[j] = cheapest, least
	}
	for j := len(sizes) - 1; j > 0; j-- {
		sizes[j] -= sizes[j-1]
	}
	return best, sizes
}
