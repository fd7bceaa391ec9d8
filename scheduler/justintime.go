package scheduler

import (
	"math"
	"slices"
)

// This file follows Yang and Yang's just-in-time retrieving policy (2002).

// An Action is how a viewer moves through a presentation (§3). Playing, resuming after a
// pause and seeking differ only in Position. Fast forward and fast rewind show a Glance at
// every Stride: in the paper's words, a PlaybackPeriod, and that plus a JumpPeriod.
type Action struct {
	Position float64 `json:"from_s"`
	// Stride is 0 for playing, and negative for rewinding. Each glance plays forwards.
	Stride float64 `json:"stride_s"`
	Glance float64 `json:"glance_s"`
}

// Due returns how long from now something first shows, given when it starts and ends on the
// timeline, and whether it shows at all. It is the paper's NewPBTime (§5.2).
func (a Action) Due(start, end float64) (due float64, shown bool) {
	if a.Stride == 0 {
		return max(0, start-a.Position), end > a.Position
	}
	// So many glances lie wholly on this side of it.
	passed := (start - a.Glance - a.Position) / a.Stride
	if a.Stride < 0 {
		passed = (end - a.Position) / a.Stride
	}
	count := max(0, math.Floor(passed)+1)
	from := a.Position + count*a.Stride
	return count*a.Glance + max(0, start-from), from < end && start < from+a.Glance
}

// JustInTime returns when to request each unit, so that it has arrived by its deadline and no
// sooner (§5.2.1). Units are fetched in the order given. A time before 0 means that playing
// must wait that long.
//
// The paper gives each object a server and a bandwidth of its own. Here they share one link,
// so a unit must also have arrived before the next one starts to.
func JustInTime(units []Unit, bandwidth, roundTrip float64) ([]float64, error) {
	schedule, err := FullSched([][]Unit{units}, bandwidth)
	if err != nil {
		return nil, err
	}
	requests := slices.Grow([]float64(nil), len(units))
	for _, send := range schedule.Sends {
		requests = append(requests, send.Start-roundTrip)
	}
	return requests, nil
}
