package scheduler

import (
	"math"
	"math/rand/v2"
	"testing"
)

// Yang's figure 17: 40 KB at 10 KB/s, due after 5 s, over a round trip of 0.1 s.
func TestYangRequestTime(t *testing.T) {
	for position, want := range map[float64]float64{0: 0.9, 3: -2.1} {
		due, _ := Action{Position: position}.Due(5, 10)
		if at, err := JustInTime([]Unit{{due, 40_000}}, 80_000, 0.1); err != nil || math.Abs(at[0]-want) > 1e-9 {
			t.Errorf("from %v s: %v, %v, want %v", position, at, err, want)
		}
	}
}

// Figures 18, 20 and 21. Sub-objects are segments here, of a second each.
func TestYangActions(t *testing.T) {
	play, forward, rewind := Action{Position: 6}, Action{6, 5 + 2, 2}, Action{20, -7, 2}
	const never = -1
	for _, c := range []struct {
		action           Action
		start, end, want float64
	}{
		{play, 0, 10, 0}, {play, 10, 15, 4}, {play, 15, 25, 9}, {play, 5, 6, never},
		{forward, 0, 10, 0}, {forward, 7, 8, 1}, {forward, 8, 9, never}, {forward, 10, 15, 2},
		{forward, 19, 20, never}, {forward, 20, 21, 4}, {forward, 21, 22, 5}, {forward, 22, 23, never}, {forward, 0, 6, never},
		{rewind, 15, 25, 0}, {rewind, 22, 23, never}, {rewind, 15, 20, never}, {rewind, 10, 15, 2}, {rewind, 7, 8, 5}, {rewind, 0, 10, 4},
	} {
		if due, shown := c.action.Due(c.start, c.end); shown != (c.want != never) || (shown && due != c.want) {
			t.Errorf("%+v: got %v, %v", c, due, shown)
		}
	}
}

func TestJustInTimeMeetsDeadlinesAndIsNeverEarly(t *testing.T) {
	random := rand.New(rand.NewPCG(7, 7))
	for range 500 {
		units := make([]Unit, 1+random.IntN(12))
		for i := range units {
			units[i] = Unit{60 * random.Float64(), random.Int64N(50_000)}
		}
		bandwidth, roundTrip := 1e4+1e6*random.Float64(), random.Float64()
		requests, err := JustInTime(units, bandwidth, roundTrip)
		if err != nil {
			t.Fatal(err)
		}
		// lateness plays the requests on one link, with one of them put off a little.
		lateness := func(delayed int) float64 {
			free, worst := math.Inf(-1), math.Inf(-1)
			for i, u := range units {
				if free = max(free, requests[i]+roundTrip) + 8*float64(u.Bytes)/bandwidth; i == delayed {
					free += 0.01
				}
				worst = max(worst, free-u.Deadline)
			}
			return worst
		}
		if lateness(-1) > 1e-9 || lateness(random.IntN(len(units))) < 0.009 {
			t.Fatalf("%v at %v: %v", units, bandwidth, requests)
		}
	}
}
