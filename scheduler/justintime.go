package scheduler

import (
	"math"
	"slices"
)

// This file follows Yang and Yang's just-in-time retrieving policy (2002). Section numbers refer to their paper.

// An Action is how a viewer moves through a presentation (§3). Playing, resuming after a pause and seeking differ only
// in Position. Fast forward and fast rewind play a short glance, jump, and play the next.
type Action struct {
	// Position is the time in the presentation at which the action starts.
	Position float64 `json:"from_s"`
	// Stride is the time from the start of one glance to the start of the next, which is the paper's PlaybackPeriod
	// plus its JumpPeriod. It is 0 for normal playing, and negative for rewinding.
	Stride float64 `json:"stride_s"`
	// Glance is how long each glance lasts, which is the paper's PlaybackPeriod. A glance always plays forward.
	Glance float64 `json:"glance_s"`
}

// Due returns how long from now an object first shows, given when it starts and ends in the presentation, and whether
// it shows at all. The paper calls this time NewPBTime (§5.2).
func (a Action) Due(start, end float64) (due float64, shown bool) {
	if a.Stride == 0 {
		return max(0, start-a.Position), end > a.Position
	}

	// Count the glances that are over before one can reach the object.
	strides := (start - a.Glance - a.Position) / a.Stride
	if a.Stride < 0 {
		strides = (end - a.Position) / a.Stride
	}
	earlierGlances := max(0, math.Floor(strides)+1)

	glanceStart := a.Position + earlierGlances*a.Stride
	due = earlierGlances*a.Glance + max(0, start-glanceStart)
	shown = glanceStart < end && start < glanceStart+a.Glance
	return due, shown
}

// JustInTime returns when to request each unit, so that it arrives by its deadline and no sooner than necessary
// (§5.2.1). Units are fetched in the order given. A time before 0 means that playing must wait that long.
//
// The paper gives each object a server and a bandwidth of its own. Here they share one connection, so a unit must
// also have arrived before the next one starts to arrive.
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
