package scheduler

import (
	"math"
	"testing"
)

// This is Yang's figure 17: 40 KB at 10 KB/s, due after 5 s, with a round trip of 0.1 s.
func TestYangRequestTime(t *testing.T) {
	for position, want := range map[float64]float64{0: 0.9, 3: -2.1} {
		due, _ := Action{Position: position}.Due(5, 10)
		requests, err := JustInTime([]Unit{{Deadline: due, Bytes: 40_000}}, 80_000, 0.1)
		if err != nil || math.Abs(requests[0]-want) > 1e-9 {
			t.Errorf("from %v s: got %v, %v; want %v", position, requests, err, want)
		}
	}
}

// These are Yang's figures 18, 20 and 21. The paper's sub-objects are segments of one second here.
func TestYangActions(t *testing.T) {
	play := Action{Position: 6}
	forward := Action{Position: 6, Stride: 7, Glance: 2}
	rewind := Action{Position: 20, Stride: -7, Glance: 2}
	const never = -1
	tests := []struct {
		action           Action
		start, end, want float64
	}{
		{action: play, start: 0, end: 10, want: 0},
		{action: play, start: 10, end: 15, want: 4},
		{action: play, start: 15, end: 25, want: 9},
		{action: play, start: 5, end: 6, want: never},

		{action: forward, start: 0, end: 10, want: 0},
		{action: forward, start: 7, end: 8, want: 1},
		{action: forward, start: 8, end: 9, want: never},
		{action: forward, start: 10, end: 15, want: 2},
		{action: forward, start: 19, end: 20, want: never},
		{action: forward, start: 20, end: 21, want: 4},
		{action: forward, start: 21, end: 22, want: 5},
		{action: forward, start: 22, end: 23, want: never},
		{action: forward, start: 0, end: 6, want: never},

		{action: rewind, start: 15, end: 25, want: 0},
		{action: rewind, start: 22, end: 23, want: never},
		{action: rewind, start: 15, end: 20, want: never},
		{action: rewind, start: 10, end: 15, want: 2},
		{action: rewind, start: 7, end: 8, want: 5},
		{action: rewind, start: 0, end: 10, want: 4},
	}
	for _, test := range tests {
		got, shown := test.action.Due(test.start, test.end)
		if !shown {
			got = never
		}
		if got != test.want {
			t.Errorf("%+v: got %v", test, got)
		}
	}
}

func TestJustInTimeMeetsDeadlinesAndIsNeverEarly(t *testing.T) {
	r := seeded(7)
	for range 500 {
		units := make([]Unit, 1+r.IntN(12))
		for i := range units {
			units[i] = Unit{Deadline: 60 * r.Float64(), Bytes: r.Int64N(50_000)}
		}
		bandwidth := 1e4 + 1e6*r.Float64()
		roundTrip := r.Float64()
		requests, err := JustInTime(units, bandwidth, roundTrip)
		if err != nil {
			t.Fatal(err)
		}

		// lateness simulates the requests on one connection, with one unit delayed by 10 ms. It returns the most
		// that any unit misses its deadline by.
		lateness := func(delayed int) float64 {
			arrival := math.Inf(-1)
			worst := math.Inf(-1)
			for i, u := range units {
				arrival = max(arrival, requests[i]+roundTrip) + 8*float64(u.Bytes)/bandwidth
				if i == delayed {
					arrival += 0.01
				}
				worst = max(worst, arrival-u.Deadline)
			}
			return worst
		}
		const none = -1
		if lateness(none) > 1e-9 {
			t.Fatalf("%v at %v bit/s: the requests %v are too late", units, bandwidth, requests)
		}
		if lateness(r.IntN(len(units))) < 0.009 {
			t.Fatalf("%v at %v bit/s: the requests %v could be later", units, bandwidth, requests)
		}
	}
}
