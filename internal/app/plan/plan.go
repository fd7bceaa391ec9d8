// Package plan implements "cmstore plan". It reads a problem for package scheduler from JSON, solves it with [Solve],
// and draws the answer with [Answer.Chart].
package plan

import (
	"errors"
	"fmt"
	"math"
	"slices"

	"cmmail/internal/text/textfile"
	"cmmail/scheduler"
)

var errTooLarge = errors.New("the answer is too large to be written: check bandwidth_bps, startup_s and the deadlines")

// An Answer is the solution of a problem. Each method sets only some of the fields.
type Answer struct {
	Layers    []int     `json:"layers,omitempty"`
	Fractions []float64 `json:"fractions,omitempty"`
	Qualities []float64 `json:"qualities,omitempty"`
	Worst     *float64  `json:"worst_quality,omitempty"`
	Total     *float64  `json:"total_quality,omitempty"`
	Startup   *float64  `json:"startup_s,omitempty"`
	Bandwidth *float64  `json:"bandwidth_bps,omitempty"`
	Buffer    *float64  `json:"least_buffer_bytes,omitempty"`

	objects []scheduler.Object // for the chart
}

// Solve applies a method to the problem in the content of a file. Its errors are worded for the author of the file.
func Solve(method string, content []byte) (*Answer, error) {
	p, err := parseProblem(textfile.Decode(content))
	if err != nil {
		return nil, err
	}
	switch method {
	case "max-min":
		return solveLayers(p, scheduler.MaxMin)
	case "total":
		return solveLayers(p, scheduler.Total)
	case "progressive":
		return solveProgressive(p)
	case "continuous":
		return solveContinuous(p)
	case "min-startup":
		return solveMinStartup(p)
	case "min-bandwidth":
		return solveMinBandwidth(p)
	}
	return nil, fmt.Errorf("there is no method %q", method)
}

// qualityAnswer returns an answer with the quality of each object, and with their minimum and their sum.
func qualityAnswer(p scheduler.Problem, qualities []float64) *Answer {
	worst := slices.Min(qualities)
	var total float64
	for _, quality := range qualities {
		total += quality
	}
	return &Answer{Qualities: qualities, Worst: &worst, Total: &total, objects: p.Objects}
}

func solveLayers(p scheduler.Problem, solve func(scheduler.Problem) ([]int, error)) (*Answer, error) {
	layers, err := solve(p)
	if err != nil {
		return nil, err
	}
	answer := qualityAnswer(p, p.Qualities(layers))
	answer.Layers = layers
	return answer, nil
}

func solveProgressive(p scheduler.Problem) (*Answer, error) {
	layers, qualities, err := scheduler.Progressive(p)
	if err != nil {
		return nil, err
	}
	answer := qualityAnswer(p, qualities)
	answer.Layers = layers
	return answer, nil
}

func solveContinuous(p scheduler.Problem) (*Answer, error) {
	fractions, err := scheduler.Continuous(p)
	if err != nil {
		return nil, err
	}
	answer := qualityAnswer(p, fractions)
	answer.Fractions = fractions
	return answer, nil
}

func solveMinStartup(p scheduler.Problem) (*Answer, error) {
	// EarliestStart validates the problem, and checks a limited buffer, which FullSched does not know of.
	if _, err := scheduler.EarliestStart(p); err != nil {
		return nil, err
	}
	schedule, err := scheduler.FullSched(baseLayers(p), p.Bandwidth)
	if err != nil {
		return nil, err
	}

	startup := schedule.Startup()
	if math.IsInf(startup, 0) {
		return nil, errTooLarge
	}
	const roundingError = 1e-6 // It must not add a whole byte.
	buffer := math.Ceil(max(0, schedule.BufferBound()-roundingError))
	return &Answer{Startup: &startup, Buffer: &buffer}, nil
}

func solveMinBandwidth(p scheduler.Problem) (*Answer, error) {
	if p.Buffer > 0 {
		return nil, errors.New("the least bandwidth is found for an unlimited buffer only: leave out buffer_bytes")
	}
	// EarliestStart only validates the problem here. It needs some bandwidth, which the file need not give.
	p.Bandwidth = 1
	if _, err := scheduler.EarliestStart(p); err != nil {
		return nil, err
	}

	bandwidth, err := scheduler.MinC(baseLayers(p), p.Startup)
	if err != nil {
		return nil, err
	}
	if math.IsInf(bandwidth, 0) {
		return nil, errTooLarge
	}
	return &Answer{Bandwidth: &bandwidth}, nil
}

// baseLayers turns the base layer of each object into an object of one unit.
func baseLayers(p scheduler.Problem) [][]scheduler.Unit {
	var objects [][]scheduler.Unit
	for _, o := range p.Objects {
		objects = append(objects, []scheduler.Unit{{Deadline: o.Deadline, Bytes: o.Layers[0]}})
	}
	return objects
}
