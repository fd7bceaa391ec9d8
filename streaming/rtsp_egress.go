package streaming

import (
	"cmp"
	"slices"
	"sync"
	"time"

	"cmmail/internal/media/rendition"
	"cmmail/scheduler"
)

const (
	// admissionSpan is how far ahead schedules are held against each other, in seconds.
	admissionSpan = 120
	// admissionDelay is the start-up delay that a new viewer is taken to accept.
	admissionDelay = 2
)

// An egress is the bandwidth that all RTSP viewers share. It is safe for concurrent use.
type egress struct {
	limit float64 // bits per second; 0 for none

	mu      sync.Mutex
	viewers map[*pace]claim
}

// A claim is the least that a viewer needs: the lowest renditions, from where they are.
type claim struct {
	tracks []*rendition.Track
	zero   time.Time // when time 0 of the media plays
	rate   float64   // the constant bandwidth that would do
}

// units returns the claim's coming segments. Each is played as it arrives, so it is due at
// its end. One that is not made yet is taken to fill its rendition's cap.
func (c claim) units(now time.Time) (objects [][]scheduler.Unit) {
	position := now.Sub(c.zero).Seconds()
	for _, t := range c.tracks {
		var units []scheduler.Unit
		for n := t.At(position); n < t.Count() && t.Start(n) < position+admissionSpan; n++ {
			length, lowest := t.Start(n+1)-t.Start(n), t.Renditions[0]
			bytes := float64(lowest.Rate) * length / 8
			if n < len(lowest.Segments) {
				bytes = float64(lowest.Segments[n].Size)
			}
			left := min(max(t.Start(n+1)-position, 0), length)
			units = append(units, scheduler.Unit{Deadline: max(t.Start(n+1)-position, 0), Bytes: int64((bytes + headerRate/16*length) * left / length)})
		}
		objects = append(objects, units)
	}
	return objects
}

// admit takes a viewer on if their units fit the gaps in the others' schedule, which
// therefore still holds. It replaces an earlier claim of theirs.
func (e *egress) admit(p *pace, c claim, now time.Time) bool {
	if e.limit == 0 {
		return true
	}
	e.mu.Lock()
	defer e.mu.Unlock()
	var others []scheduler.Unit
	for viewer, other := range e.viewers {
		if viewer != p {
			others = append(others, slices.Concat(other.units(now)...)...)
		}
	}
	slices.SortFunc(others, func(a, b scheduler.Unit) int { return cmp.Compare(a.Deadline, b.Deadline) })
	own := c.units(now)
	schedule, err := scheduler.IncSched(append([][]scheduler.Unit{others}, own...), e.limit)
	if err != nil || schedule.Startup() > admissionDelay {
		return false
	}
	if c.rate, err = scheduler.MinC(own, admissionDelay); err != nil {
		return false
	}
	c.rate = max(c.rate, 1)
	e.viewers[p] = c
	e.share()
	return true
}

func (e *egress) leave(p *pace) {
	e.mu.Lock()
	defer e.mu.Unlock()
	delete(e.viewers, p)
	e.share()
}

// share divides the limit in proportion to what each viewer needs.
func (e *egress) share() {
	var needed float64
	for _, c := range e.viewers {
		needed += c.rate
	}
	for p, c := range e.viewers {
		p.allow(e.limit * c.rate / needed)
	}
}
