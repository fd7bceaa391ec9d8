// Package scheduler decides how much of a presentation to send over a limited connection, and when. It follows
// chapters 5 and 6 of David Turner's 2001 thesis on asynchronous multimedia messaging. Section numbers refer to that,
// except in the files that name another paper.
//
// A presentation is a list of objects, each with a deadline and with layers that refine it. [MaxMin] is the usual
// choice: it makes the worst object as good as it can be, then the next worst, and so on. [Total], [Continuous] and
// [Progressive] solve related problems. [EarliestStart] says how long the viewer must wait, and [Cautious] estimates
// the bandwidth to plan with.
//
// [FullSched], [GapSched], [IncSched], [MinC] and [BestSched] schedule whole objects over one channel. [JustInTime]
// says when to request them, [Pauses] finds where a player may wait, and [Preview] says what to fetch while a viewer
// must wait anyway.
//
// Every function is pure. Sizes are in bytes, rates in bits per second, and times in seconds.
package scheduler

import (
	"errors"
	"fmt"
	"math"
)

// A Problem is a presentation and the connection that it is sent over.
type Problem struct {
	Bandwidth float64 `json:"bandwidth_bps"`
	// Startup is how long data flows before playing begins.
	Startup float64 `json:"startup_s"`
	// Buffer is how many bytes the client can hold (§5.8). Zero means no limit.
	Buffer  int64   `json:"buffer_bytes"`
	Quality Measure `json:"quality"`
	// Objects may be in any order. Results are in the same order.
	Objects []Object `json:"objects"`
}

// An Object is a picture, or a piece of audio or video.
type Object struct {
	// Deadline is when it starts to show, counted from the start of playing.
	Deadline float64 `json:"deadline_s"`
	// End is when it stops showing. Only [Progressive] needs it.
	End float64 `json:"end_s"`
	// Layers has the size of each layer by itself, the base layer first.
	Layers []int64 `json:"layers"`
}

// A Measure says how good an object is with only some of its layers (§5.2.1).
type Measure string

// The measures. The zero value means Bits.
const (
	Bits   Measure = "bits"   // the share of the object's bytes
	Layers Measure = "layers" // the share of the object's layers
)

// ErrTooLarge is wrapped by the error for a problem that a method cannot solve in reasonable time.
var ErrTooLarge = errors.New("the problem is too large for this method")

// A LateError says that not even the base layers arrive in time.
type LateError struct {
	// Startup is the least start-up delay with which they would.
	Startup float64
}

func (e *LateError) Error() string {
	// Round up to a millisecond, so that the delay works as printed, but not for a mere rounding error.
	delay := math.Ceil(e.Startup*1000-1e-6) / 1000
	return fmt.Sprintf("not even the base layers fit: they need a start-up delay of %v s", delay)
}

const (
	maxBandwidth = 1e15
	maxTime      = 1e9
	// maxBytes keeps every sum of sizes exact in a float64.
	maxBytes = 1 << 50
)

// isValidTime is false for NaN too.
func isValidTime(seconds float64) bool {
	return seconds >= 0 && seconds <= maxTime
}

func checkBandwidth(bandwidth float64) error {
	if bandwidth > 0 && bandwidth <= maxBandwidth {
		return nil
	}
	return fmt.Errorf("bandwidth_bps is %v: it must be more than 0, and at most 1e15", bandwidth)
}

func checkStartup(startup float64) error {
	if isValidTime(startup) {
		return nil
	}
	return fmt.Errorf("startup_s is %v: it must be from 0 to 1e9", startup)
}

func (p Problem) check() error {
	if err := checkBandwidth(p.Bandwidth); err != nil {
		return err
	}
	if err := checkStartup(p.Startup); err != nil {
		return err
	}
	if p.Buffer < 0 {
		return fmt.Errorf("buffer_bytes is %d: leave it out for no limit", p.Buffer)
	}
	if p.Quality != "" && p.Quality != Bits && p.Quality != Layers {
		return fmt.Errorf("quality is %q: write %q or %q", p.Quality, Bits, Layers)
	}
	return checkObjects(p.Objects)
}

func checkObjects(objects []Object) error {
	if len(objects) == 0 {
		return errors.New("there are no objects")
	}
	var total int64
	for i, o := range objects {
		if !isValidTime(o.Deadline) {
			return fmt.Errorf("objects[%d]: deadline_s is %v: it must be from 0 to 1e9", i, o.Deadline)
		}
		if len(o.Layers) == 0 {
			return fmt.Errorf("objects[%d] has no layers", i)
		}
		for j, size := range o.Layers {
			total += size
			if size < 0 || size > maxBytes || total > maxBytes {
				return fmt.Errorf(
					"objects[%d]: layers[%d] is %d: no size may be negative, nor their sum over 2^50", i, j, size)
			}
		}
	}
	return nil
}

// Qualities returns the quality of each object, from 0 to 1, if it is sent with the given number of layers.
func (p Problem) Qualities(layers []int) []float64 {
	qualities := make([]float64, len(layers))
	for i, o := range p.Objects {
		qualities[i] = p.Quality.of(layers[i], len(o.Layers), sum(o.Layers[:layers[i]]), sum(o.Layers))
	}
	return qualities
}

// of returns the quality of an object that has so many of all its layers, with so many of all its bytes.
func (m Measure) of(layers, allLayers int, bytes, allBytes int64) float64 {
	if m == Layers || allBytes == 0 {
		return float64(layers) / float64(allLayers)
	}
	return float64(bytes) / float64(allBytes)
}

func sum(sizes []int64) int64 {
	var total int64
	for _, size := range sizes {
		total += size
	}
	return total
}
