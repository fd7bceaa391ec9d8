// Package scheduler decides how much of a presentation to send over a limited
// connection. It follows chapters 5 and 6 of David Turner's 2001 thesis on
// asynchronous multimedia messaging, to which the section numbers refer.
//
// A presentation is a list of objects, each with a deadline and layers that refine
// it. [MaxMin] is the usual choice: it makes the worst object as good as it can be,
// then the next worst, and so on. [Total], [Continuous] and [Progressive] solve
// related problems, and [EarliestStart] says how long the viewer must wait.
//
// [FullSched] and its kin time whole objects over one channel, [JustInTime] says when to
// request them, [Pauses] finds where a player may wait, and [Preview] what to fetch while a
// viewer must wait anyway.
//
// Every function is pure. Sizes are bytes, rates bits per second, times seconds.
package scheduler

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"
)

// A Problem is a presentation and the connection that it must cross.
type Problem struct {
	Bandwidth float64 `json:"bandwidth_bps"`
	// Startup is how long data flows before playing begins.
	Startup float64 `json:"startup_s"`
	// Buffer is what the client can hold (§5.8). Zero means no limit.
	Buffer  int64   `json:"buffer_bytes"`
	Quality Measure `json:"quality"`
	// Objects may be in any order. Results are in the same one.
	Objects []Object `json:"objects"`
}

// An Object is a picture, or a stretch of sound or video.
type Object struct {
	// Deadline is when it starts to show, from the start of playing.
	Deadline float64 `json:"deadline_s"`
	// End is when it stops showing. Only [Progressive] needs it.
	End float64 `json:"end_s"`
	// Layers has each layer's own size, the base layer first.
	Layers []int64 `json:"layers"`
}

// A Measure says how good an object is with only some of its layers (§5.2.1).
type Measure string

// The measures. The zero value means Bits.
const (
	Bits   Measure = "bits"   // the share of its bytes
	Layers Measure = "layers" // the share of its layers
)

// ErrTooLarge is wrapped by the error for a problem that a method cannot solve in
// reasonable time.
var ErrTooLarge = errors.New("the problem is too large for this method")

// A LateError says that not even the base layers arrive in time.
type LateError struct {
	// Startup is the least delay with which they would.
	Startup float64
}

func (e *LateError) Error() string {
	return fmt.Sprintf("not even the base layers fit: they need a start-up delay of %v s", math.Ceil(e.Startup*1000-1e-6)/1000)
}

// maxBytes keeps every sum of sizes exact in a float64.
const maxBytes = 1 << 50

func (p Problem) check() error {
	isTime := func(t float64) bool { return t >= 0 && t <= 1e9 }
	switch {
	case !(p.Bandwidth > 0 && p.Bandwidth <= 1e15):
		return fmt.Errorf("bandwidth_bps is %v: it must be more than 0, and at most 1e15", p.Bandwidth)
	case !isTime(p.Startup):
		return fmt.Errorf("startup_s is %v: it must be from 0 to 1e9", p.Startup)
	case p.Buffer < 0:
		return fmt.Errorf("buffer_bytes is %d: leave it out for no limit", p.Buffer)
	case p.Quality != "" && p.Quality != Bits && p.Quality != Layers:
		return fmt.Errorf("quality is %q: write %q or %q", p.Quality, Bits, Layers)
	case len(p.Objects) == 0:
		return errors.New("there are no objects")
	}
	var total int64
	for i, o := range p.Objects {
		if !isTime(o.Deadline) {
			return fmt.Errorf("objects[%d]: deadline_s is %v: it must be from 0 to 1e9", i, o.Deadline)
		}
		if len(o.Layers) == 0 {
			return fmt.Errorf("objects[%d] has no layers", i)
		}
		for j, size := range o.Layers {
			if total += size; size < 0 || size > maxBytes || total > maxBytes {
				return fmt.Errorf("objects[%d]: layers[%d] is %d: no size may be negative, nor their sum over 2^50", i, j, size)
			}
		}
	}
	return nil
}

// Qualities returns each object's quality, from 0 to 1, with the given counts of layers.
func (p Problem) Qualities(layers []int) []float64 {
	qualities := make([]float64, len(layers))
	for i, o := range p.Objects {
		qualities[i] = p.Quality.of(layers[i], len(o.Layers), sum(o.Layers[:layers[i]]), sum(o.Layers))
	}
	return qualities
}

func (m Measure) of(layers, allLayers int, bytes, allBytes int64) float64 {
	if m == Layers || allBytes == 0 {
		return float64(layers) / float64(allLayers)
	}
	return float64(bytes) / float64(allBytes)
}

func sum(sizes []int64) (total int64) {
	for _, size := range sizes {
		total += size
	}
	return total
}

// A timeline is a checked problem, with its objects in the order of sending.
type timeline struct {
	Problem
	origin   []int     // each object's place in the problem as given
	capacity []float64 // the bytes that can have arrived by each deadline
	buffer   float64
	// slack forgives rounding, so that what fits exactly does fit.
	slack float64
}

func newTimeline(p Problem) (*timeline, error) {
	if err := p.check(); err != nil {
		return nil, err
	}
	n := len(p.Objects)
	t := &timeline{Problem: p, origin: make([]int, n), capacity: make([]float64, n), buffer: cmp.Or(float64(p.Buffer), math.Inf(1))}
	for i := range t.origin {
		t.origin[i] = i
	}
	slices.SortStableFunc(t.origin, func(a, b int) int { return cmp.Compare(p.Objects[a].Deadline, p.Objects[b].Deadline) })
	t.Objects = make([]Object, n)
	for i, from := range t.origin {
		t.Objects[i] = p.Objects[from]
		t.capacity[i] = t.bytesIn(p.Startup + t.Objects[i].Deadline)
	}
	t.slack = 1e-7 + 1e-15*min(t.capacity[n-1], maxBytes/1000)
	return t, nil
}

func (t *timeline) bytesIn(seconds float64) float64 {
	return t.Bandwidth * seconds / 8
}

// inGivenOrder undoes the sorting.
func inGivenOrder[T any](t *timeline, results []T) []T {
	given := make([]T, len(results))
	for i, from := range t.origin {
		given[from] = results[i]
	}
	return given
}
