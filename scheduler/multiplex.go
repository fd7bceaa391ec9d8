package scheduler

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"
)

// This file follows Hari Kalva's work on scheduling the objects of an MPEG-4 presentation
// over one channel, and its algorithms have his names.

// A Unit is an access unit: the least that has a deadline of its own, such as a frame.
type Unit struct {
	Deadline float64
	Bytes    int64
}

// A Send is a stretch of time in which the channel carries one unit, or a part of it.
// Times are from the start of playing, so they are negative during the start-up delay.
type Send struct {
	Object, Unit int
	Start, End   float64
}

// A Schedule says when each unit is sent: as late as can be.
type Schedule struct {
	Bandwidth float64
	Sends     []Send // in order
	objects   int
}

// Startup returns the start-up delay. No schedule has a shorter one.
func (s Schedule) Startup() float64 {
	if len(s.Sends) == 0 {
		return 0
	}
	return max(0, -s.Sends[0].Start)
}

// BufferBound returns the bytes that arrive before playing starts. A terminal that holds
// less cannot play the presentation at this bandwidth (§3.1).
func (s Schedule) BufferBound() float64 {
	return s.Startup() * s.Bandwidth / 8
}

func checkUnits(bandwidth float64, objects ...[]Unit) error {
	if !(bandwidth > 0 && bandwidth <= 1e15) {
		return fmt.Errorf("bandwidth_bps is %v: it must be more than 0, and at most 1e15", bandwidth)
	}
	for i, units := range objects {
		for k, u := range units {
			if !(u.Deadline >= 0 && u.Deadline <= 1e9) || u.Bytes < 0 || u.Bytes > maxBytes {
				return fmt.Errorf("objects[%d]: unit %d needs a deadline from 0 to 1e9, and from 0 to 2^50 bytes", i, k)
			}
		}
	}
	return nil
}

// inOrder returns an object's sends with only their End set, to the deadline. Units go in
// their order, so one is due no later than those after it.
func inOrder(object int, units []Unit) []Send {
	sends := make([]Send, len(units))
	due := math.Inf(1)
	for k, u := range slices.Backward(units) {
		due = min(due, u.Deadline)
		sends[k] = Send{Object: object, Unit: k, End: due}
	}
	return sends
}

// FullSched schedules all objects at once, from the last deadline to the first (§4.1).
// No unit is split. Where the paper writes a unit's duration as C ÷ s, s ÷ C is meant.
func FullSched(objects [][]Unit, bandwidth float64) (Schedule, error) {
	s := Schedule{Bandwidth: bandwidth, objects: len(objects)}
	if err := checkUnits(bandwidth, objects...); err != nil {
		return s, err
	}
	for i, units := range objects {
		s.Sends = append(s.Sends, inOrder(i, units)...)
	}
	slices.SortStableFunc(s.Sends, func(a, b Send) int { return cmp.Compare(a.End, b.End) })
	free := math.Inf(1)
	for i := range slices.Backward(s.Sends) {
		send := &s.Sends[i]
		send.End = min(send.End, free)
		send.Start = send.End - 8*float64(objects[send.Object][send.Unit].Bytes)/bandwidth
		free = send.Start
	}
	return s, nil
}

// GapSched adds an object to a schedule without moving what is there, by splitting its
// units over the gaps (§4.2). The paper's listing puts a unit before its gap's start, and
// lets it end after its deadline; here it ends with the gap, or at its deadline if earlier.
func GapSched(s Schedule, object []Unit) (Schedule, error) {
	if err := checkUnits(s.Bandwidth, object); err != nil {
		return s, err
	}
	var latestFirst []Send
	rest, free := s.Sends, math.Inf(1)
	for _, send := range slices.Backward(inOrder(s.objects, object)) {
		left := 8 * float64(object[send.Unit].Bytes) / s.Bandwidth
		for free = min(free, send.End); ; {
			for n := len(rest) - 1; n >= 0 && rest[n].End >= free; n-- {
				latestFirst, free, rest = append(latestFirst, rest[n]), min(free, rest[n].Start), rest[:n]
			}
			send.End, send.Start = free, free-left
			if n := len(rest) - 1; n >= 0 && rest[n].End > send.Start {
				send.Start = rest[n].End
			}
			latestFirst, left, free = append(latestFirst, send), left-(send.End-send.Start), send.Start
			if left < 1e-12 {
				break
			}
		}
	}
	slices.Reverse(latestFirst)
	return Schedule{s.Bandwidth, slices.Concat(rest, latestFirst), s.objects + 1}, nil
}

// IncSched schedules one object after another (§4.3). Its start-up delay is [FullSched]'s.
func IncSched(objects [][]Unit, bandwidth float64) (Schedule, error) {
	s, err := FullSched(objects[:min(1, len(objects))], bandwidth)
	for _, object := range objects[min(1, len(objects)):] {
		if err == nil {
			s, err = GapSched(s, object)
		}
	}
	return s, err
}

// MinC returns the least constant bandwidth with which playing can start after the given
// delay (§4.4).
//
// Each round raises the bandwidth until what is sent before the first gap fits. The paper
// gives delays as negative times; and it starts from the presentation's mean rate, which
// is too high when there is a delay to use, so here that counts too.
func MinC(objects [][]Unit, startup float64) (float64, error) {
	if err := checkUnits(1, objects...); err != nil {
		return 0, err
	} else if !(startup >= 0 && startup <= 1e9) {
		return 0, fmt.Errorf("startup_s is %v: it must be from 0 to 1e9", startup)
	}
	var bits, end float64
	for _, u := range slices.Concat(objects...) {
		if u.Bytes > 0 && startup+u.Deadline == 0 {
			return 0, errors.New("something is due at once, which no bandwidth allows: make startup_s more than 0")
		}
		bits, end = bits+8*float64(u.Bytes), max(end, u.Deadline)
	}
	if bits == 0 {
		return 0, nil
	}
	for bandwidth := bits / (startup + end); ; {
		s, err := FullSched(objects, bandwidth)
		if err != nil || s.Startup() <= startup+1e-9*(startup+end) {
			return bandwidth, err
		}
		firstGap := s.Sends[0].End
		for _, send := range s.Sends[1:] {
			if send.Start <= firstGap {
				firstGap = send.End
			}
		}
		bandwidth *= (firstGap + s.Startup()) / (firstGap + startup)
	}
}

// BestSched drops units until what must arrive before playing starts fits a buffer (§4.5).
// Objects are in the order of their priority, and the first loses nothing. It returns how
// many of each object's first units stay: a later frame cannot do without an earlier one.
//
// The paper's listing drops while the buffer is no larger than that, and from anywhere.
// Here it drops only while the buffer is smaller, and the least that will do.
func BestSched(objects [][]Unit, bandwidth, buffer float64) (kept []int, err error) {
	objects = slices.Clone(objects)
	fits := func() bool {
		s, failure := FullSched(objects, bandwidth)
		err = cmp.Or(err, failure)
		return s.BufferBound() <= buffer+1e-6
	}
	for i := len(objects) - 1; i > 0 && !fits(); i-- {
		all := objects[i]
		most, _ := slices.BinarySearchFunc(counts(len(all)), true, func(n int, _ bool) int {
			if objects[i] = all[:n]; fits() {
				return -1
			}
			return 1
		})
		objects[i] = all[:most]
	}
	for _, units := range objects {
		kept = append(kept, len(units))
	}
	return kept, cmp.Or(err, checkUnits(bandwidth, objects...))
}

// counts returns 1 to n.
func counts(n int) []int {
	all := make([]int, n)
	for i := range all {
		all[i] = i + 1
	}
	return all
}
