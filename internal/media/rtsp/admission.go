package rtsp

import (
	"cmp"
	"slices"
	"sync"
	"time"

	"cmmail/internal/media/rendition"
	"cmmail/scheduler"
)

const (
	// admissionHorizon is how far ahead the viewers' schedules are compared, in seconds.
	admissionHorizon = 120
	// admissionDelay is the start-up delay that a new viewer is taken to accept, in seconds.
	admissionDelay = 2
	// trackOverhead is one track's half of [overheadRate], in bytes per second.
	trackOverhead = overheadRate / 8 / 2
)

// An egress is the bandwidth that all viewers share. It is safe for concurrent use.
type egress struct {
	limit float64 // in bits per second; 0 for no limit

	mu      sync.Mutex
	viewers map[*pacer]reservation
}

func newEgress(limit float64) *egress {
	return &egress{limit: limit, viewers: map[*pacer]reservation{}}
}

// A reservation is the least that a viewer needs: the lowest renditions, from their position on.
type reservation struct {
	tracks []*rendition.Track
	// zero is when time 0 of the media plays.
	zero time.Time
	// rate is the constant bandwidth that would be enough. Admission fills it in.
	rate float64
}

// units returns the coming segments of each track, for the scheduler.
func (r reservation) units(now time.Time) [][]scheduler.Unit {
	position := now.Sub(r.zero).Seconds()
	var objects [][]scheduler.Unit
	for _, t := range r.tracks {
		var units []scheduler.Unit
		for n := t.At(position); n < t.Count() && t.Start(n) < position+admissionHorizon; n++ {
			units = append(units, remainderOf(t, n, position))
		}
		objects = append(objects, units)
	}
	return objects
}

// remainderOf returns what is left to send of a segment at the lowest rendition. A segment is
// played as it arrives, so it is due at its end.
func remainderOf(t *rendition.Track, segment int, position float64) scheduler.Unit {
	length := t.Length(segment)
	lowest := t.Renditions[0]

	// A segment that is not made yet is taken to fill its rendition's cap.
	bytes := float64(lowest.Rate) * length / 8
	if segment < len(lowest.Segments) {
		bytes = float64(lowest.Segments[segment].Size)
	}
	bytes += trackOverhead * length

	deadline := max(t.Start(segment+1)-position, 0)
	unplayed := min(deadline, length)
	return scheduler.Unit{Deadline: deadline, Bytes: int64(bytes * unplayed / length)}
}

// admit accepts a viewer whose segments fit into the gaps in the others' schedule, so that nobody
// else is delayed. The reservation replaces an earlier one of the same viewer.
func (e *egress) admit(viewer *pacer, wanted reservation, now time.Time) bool {
	if e.limit == 0 {
		return true
	}
	e.mu.Lock()
	defer e.mu.Unlock()

	own := wanted.units(now)
	all := append([][]scheduler.Unit{e.unitsOfOthers(viewer, now)}, own...)
	schedule, err := scheduler.IncSched(all, e.limit)
	if err != nil || schedule.Startup() > admissionDelay {
		return false
	}
	rate, err := scheduler.MinC(own, admissionDelay)
	if err != nil {
		return false
	}

	wanted.rate = max(rate, 1) // The shares are divided by the sum of the rates.
	e.viewers[viewer] = wanted
	e.divide()
	return true
}

// unitsOfOthers returns what all other viewers need, in the order of the deadlines.
func (e *egress) unitsOfOthers(viewer *pacer, now time.Time) []scheduler.Unit {
	var units []scheduler.Unit
	for other, reserved := range e.viewers {
		if other != viewer {
			units = append(units, slices.Concat(reserved.units(now)...)...)
		}
	}
	slices.SortFunc(units, func(a, b scheduler.Unit) int {
		return cmp.Compare(a.Deadline, b.Deadline)
	})
	return units
}

// leave gives a viewer's share to the others.
func (e *egress) leave(viewer *pacer) {
	e.mu.Lock()
	defer e.mu.Unlock()
	delete(e.viewers, viewer)
	e.divide()
}

// divide shares the limit out in proportion to what each viewer needs. The caller holds mu.
func (e *egress) divide() {
	var needed float64
	for _, reserved := range e.viewers {
		needed += reserved.rate
	}
	for viewer, reserved := range e.viewers {
		viewer.setShare(e.limit * reserved.rate / needed)
	}
}
