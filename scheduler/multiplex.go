package scheduler

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"
	"sort"
)

// This file follows Hari Kalva's work on scheduling the objects of an MPEG-4 presentation over one channel. The
// algorithms have the names that he gave them, and section numbers refer to his paper.

// A Unit is an access unit: the smallest piece of an object that has a deadline of its own, such as a frame.
type Unit struct {
	Deadline float64
	Bytes    int64
}

// duration returns how long a unit takes to send. The paper writes this as the bandwidth over the size, but means
// the size over the bandwidth.
func (u Unit) duration(bandwidth float64) float64 {
	return 8 * float64(u.Bytes) / bandwidth
}

// A Send is a period in which the channel carries one unit, or a part of one. Times count from the start of playing,
// so they are negative during the start-up delay.
type Send struct {
	Object, Unit int
	Start, End   float64
}

// A Schedule says when each unit is sent, which is as late as possible.
type Schedule struct {
	Bandwidth float64
	Sends     []Send // in the order of time
	objects   int    // how many objects have been scheduled
}

// Startup returns the start-up delay. No schedule for the same objects has a shorter one.
func (s Schedule) Startup() float64 {
	if len(s.Sends) == 0 {
		return 0
	}
	return max(0, -s.Sends[0].Start)
}

// BufferBound returns how many bytes arrive before playing starts. A client that holds fewer cannot play the
// presentation at this bandwidth (§3.1).
func (s Schedule) BufferBound() float64 {
	return s.Startup() * s.Bandwidth / 8
}

func checkUnits(objects ...[]Unit) error {
	for i, units := range objects {
		for k, u := range units {
			if !isValidTime(u.Deadline) || u.Bytes < 0 || u.Bytes > maxBytes {
				return fmt.Errorf("objects[%d]: unit %d needs a deadline from 0 to 1e9, and from 0 to 2^50 bytes", i, k)
			}
		}
	}
	return nil
}

func checkChannel(bandwidth float64, objects ...[]Unit) error {
	if err := checkBandwidth(bandwidth); err != nil {
		return err
	}
	return checkUnits(objects...)
}

// dueSends returns a send for each unit of an object, with no Start, and with End set to when the unit is due. Units
// are sent in order, so a unit is due no later than any that follows it.
func dueSends(object int, units []Unit) []Send {
	sends := make([]Send, len(units))
	due := math.Inf(1)
	for k, u := range slices.Backward(units) {
		due = min(due, u.Deadline)
		sends[k] = Send{Object: object, Unit: k, End: due}
	}
	return sends
}

// FullSched schedules all objects at once, from the last deadline to the first (§4.1). No unit is split.
func FullSched(objects [][]Unit, bandwidth float64) (Schedule, error) {
	if err := checkChannel(bandwidth, objects...); err != nil {
		return Schedule{Bandwidth: bandwidth, objects: len(objects)}, err
	}
	return scheduleAll(objects, bandwidth), nil
}

// scheduleAll is FullSched for arguments that have been checked.
func scheduleAll(objects [][]Unit, bandwidth float64) Schedule {
	var sends []Send
	for i, units := range objects {
		sends = append(sends, dueSends(i, units)...)
	}
	slices.SortStableFunc(sends, func(a, b Send) int { return cmp.Compare(a.End, b.End) })

	freeUntil := math.Inf(1)
	for i := range slices.Backward(sends) {
		send := &sends[i]
		send.End = min(send.End, freeUntil)
		send.Start = send.End - objects[send.Object][send.Unit].duration(bandwidth)
		freeUntil = send.Start
	}
	return Schedule{Bandwidth: bandwidth, Sends: sends, objects: len(objects)}
}

// GapSched adds an object to a schedule without moving what is already there, by splitting the object's units over
// the gaps (§4.2).
//
// The paper's listing puts a unit before the start of its gap, and lets it end after its deadline. Here a unit ends
// with its gap, or at its deadline if that is earlier.
func GapSched(s Schedule, object []Unit) (Schedule, error) {
	if err := checkChannel(s.Bandwidth, object); err != nil {
		return s, err
	}
	filler := gapFiller{earlier: s.Sends, freeUntil: math.Inf(1)}
	for _, send := range slices.Backward(dueSends(s.objects, object)) {
		filler.insert(send, object[send.Unit].duration(s.Bandwidth))
	}
	slices.Reverse(filler.later)
	return Schedule{
		Bandwidth: s.Bandwidth,
		Sends:     slices.Concat(filler.earlier, filler.later),
		objects:   s.objects + 1,
	}, nil
}

// A gapFiller moves through a schedule from its end to its start, and puts new sends into the gaps.
type gapFiller struct {
	earlier   []Send  // the existing sends that it has not reached yet, in the order of time
	later     []Send  // the existing and new sends that it has passed, the latest first
	freeUntil float64 // how far back it has got
}

// insert places a unit that is due at send.End, in as many parts as the gaps require.
func (g *gapFiller) insert(send Send, duration float64) {
	const roundingError = 1e-12
	g.freeUntil = min(g.freeUntil, send.End)
	for {
		gapStart := g.moveToGap()
		fits := g.freeUntil-duration >= gapStart
		send.End = g.freeUntil
		send.Start = max(gapStart, g.freeUntil-duration)
		g.later = append(g.later, send)
		g.freeUntil = send.Start

		duration -= send.End - send.Start
		// If the unit fits the gap, whatever is left of the duration is a rounding error, however large.
		if fits || duration < roundingError {
			return
		}
	}
}

// moveToGap passes existing sends until freeUntil is the end of a gap. It returns the start of that gap.
func (g *gapFiller) moveToGap() float64 {
	for len(g.earlier) > 0 {
		last := g.earlier[len(g.earlier)-1]
		if last.End < g.freeUntil {
			return last.End
		}
		g.earlier = g.earlier[:len(g.earlier)-1]
		g.later = append(g.later, last)
		g.freeUntil = min(g.freeUntil, last.Start)
	}
	return math.Inf(-1)
}

// IncSched schedules one object after another (§4.3). The start-up delay is the same as that of [FullSched].
func IncSched(objects [][]Unit, bandwidth float64) (Schedule, error) {
	first := min(1, len(objects))
	s, err := FullSched(objects[:first], bandwidth)
	if err != nil {
		return s, err
	}
	for _, object := range objects[first:] {
		s, err = GapSched(s, object)
		if err != nil {
			return s, err
		}
	}
	return s, nil
}

// MinC returns the least constant bandwidth with which playing can start after the given delay (§4.4).
//
// Each round raises the bandwidth until what is sent before the first gap fits. The paper starts from the mean rate
// of the presentation, which is too high if there is a delay to make use of. Here the mean includes the delay. The
// paper also writes delays as negative times, and here they are positive.
func MinC(objects [][]Unit, startup float64) (float64, error) {
	if err := checkUnits(objects...); err != nil {
		return 0, err
	}
	if err := checkStartup(startup); err != nil {
		return 0, err
	}
	var bits, lastDeadline float64
	for _, u := range slices.Concat(objects...) {
		if u.Bytes > 0 && startup+u.Deadline == 0 {
			return 0, errors.New("something is due at once, which no bandwidth allows: make startup_s more than 0")
		}
		bits += 8 * float64(u.Bytes)
		lastDeadline = max(lastDeadline, u.Deadline)
	}
	if bits == 0 {
		return 0, nil
	}

	totalTime := startup + lastDeadline
	tolerance := 1e-9 * totalTime
	bandwidth := bits / totalTime
	for {
		if err := checkBandwidth(bandwidth); err != nil {
			return bandwidth, err
		}
		s := scheduleAll(objects, bandwidth)
		if s.Startup() <= startup+tolerance {
			return bandwidth, nil
		}
		gap := s.firstGap()
		bandwidth *= (gap + s.Startup()) / (gap + startup)
	}
}

// firstGap returns when the channel first becomes idle. The schedule must not be empty.
func (s Schedule) firstGap() float64 {
	busyUntil := s.Sends[0].End
	for _, send := range s.Sends[1:] {
		if send.Start > busyUntil {
			break
		}
		busyUntil = send.End
	}
	return busyUntil
}

// BestSched drops units until what must arrive before playing starts fits a buffer (§4.5). The objects are in the
// order of their priority, and the first loses nothing. BestSched returns how many units of each object are kept.
// Those are always its first units, because a later frame cannot be decoded without the earlier ones.
//
// The paper's listing drops units from anywhere, and even when they fit the buffer exactly. Here no more are dropped
// than necessary.
func BestSched(objects [][]Unit, bandwidth, buffer float64) (kept []int, err error) {
	if err := checkChannel(bandwidth, objects...); err != nil {
		return unitCounts(objects), err
	}
	objects = slices.Clone(objects)
	fits := func() bool {
		const roundingError = 1e-6
		return scheduleAll(objects, bandwidth).BufferBound() <= buffer+roundingError
	}

	for i := len(objects) - 1; i > 0 && !fits(); i-- {
		units := objects[i]
		firstTooMany := sort.Search(len(units), func(k int) bool {
			objects[i] = units[:k+1]
			return !fits()
		})
		objects[i] = units[:firstTooMany]
	}
	return unitCounts(objects), nil
}

func unitCounts(objects [][]Unit) []int {
	var counts []int
	for _, units := range objects {
		counts = append(counts, len(units))
	}
	return counts
}
