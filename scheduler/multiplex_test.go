package scheduler

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"
)

// Kalva's figures give the durations of units. At this bandwidth, those equal their sizes in bytes.
const oneBytePerSecond = 8

// These are the two objects of figures 5 and 6.
var (
	firstObject  = []Unit{{Deadline: 7, Bytes: 7}, {Deadline: 21, Bytes: 10}}
	secondObject = []Unit{{Deadline: 6, Bytes: 5}}
)

func fullSched(t *testing.T, objects [][]Unit, bandwidth float64) Schedule {
	t.Helper()
	s, err := FullSched(objects, bandwidth)
	if err != nil {
		t.Fatal(err)
	}
	return s
}

func TestKalvasFigure5(t *testing.T) {
	s := fullSched(t, [][]Unit{firstObject, secondObject}, oneBytePerSecond)
	want := []Send{
		{Object: 1, Unit: 0, Start: -5, End: 0},
		{Object: 0, Unit: 0, Start: 0, End: 7},
		{Object: 0, Unit: 1, Start: 11, End: 21},
	}
	if !slices.Equal(s.Sends, want) || s.Startup() != 5 || s.BufferBound() != 5 {
		t.Errorf("got %+v", s)
	}
}

func TestKalvasFigure6(t *testing.T) {
	// The object that is added later has its first unit split around the other object.
	s, err := IncSched([][]Unit{secondObject, firstObject}, oneBytePerSecond)
	want := []Send{
		{Object: 1, Unit: 0, Start: -5, End: 1},
		{Object: 0, Unit: 0, Start: 1, End: 6},
		{Object: 1, Unit: 0, Start: 6, End: 7},
		{Object: 1, Unit: 1, Start: 11, End: 21},
	}
	if err != nil || !slices.Equal(s.Sends, want) {
		t.Errorf("got %+v, %v", s, err)
	}
}

func TestKalvasFigure3(t *testing.T) {
	objects := [][]Unit{
		{{Deadline: 4, Bytes: 10}, {Deadline: 10, Bytes: 5}},
		{{Deadline: 8, Bytes: 10}},
	}
	bandwidth, err := MinC(objects, 0)
	if err != nil || bandwidth != 20 {
		t.Fatalf("got %v, %v; want 20", bandwidth, err)
	}
	want := []Send{
		{Object: 0, Unit: 0, Start: 0, End: 4},
		{Object: 1, Unit: 0, Start: 4, End: 8},
		{Object: 0, Unit: 1, Start: 8, End: 10},
	}
	if s := fullSched(t, objects, bandwidth); !slices.Equal(s.Sends, want) {
		t.Errorf("got %+v", s)
	}
}

func TestBestSchedDropsWhatFollowsADroppedUnit(t *testing.T) {
	lessImportant := []Unit{{Deadline: 7, Bytes: 2}, {Deadline: 8, Bytes: 9}, {Deadline: 30, Bytes: 1}}
	kept, err := BestSched([][]Unit{secondObject, lessImportant}, oneBytePerSecond, 1)
	if err != nil || !slices.Equal(kept, []int{1, 1}) {
		t.Errorf("got %v, %v", kept, err)
	}
}

// randomObjects returns up to four objects, each with at least one unit.
func randomObjects(r *rand.Rand) [][]Unit {
	objects := make([][]Unit, 1+r.IntN(4))
	for i := range objects {
		deadline := 0.0
		for len(objects[i]) == 0 || r.IntN(5) > 0 {
			deadline += float64(r.IntN(4))
			objects[i] = append(objects[i], Unit{Deadline: deadline, Bytes: r.Int64N(60)})
		}
	}
	return objects
}

func TestRandomSchedules(t *testing.T) {
	r := seeded(7)
	for range 2000 {
		objects := randomObjects(r)
		bandwidth := 8 + r.Float64()*400
		incremental, err := IncSched(objects, bandwidth)
		if err != nil {
			t.Fatal(err)
		}
		for _, s := range []Schedule{fullSched(t, objects, bandwidth), incremental} {
			checkSendsAreInTime(t, objects, s)
			checkSendsCarryAllBytes(t, objects, s)
			checkStartupIsLeast(t, objects, s)
		}
		checkMinC(t, objects)
		checkBestSched(t, objects, bandwidth)
	}
}

func checkSendsAreInTime(t *testing.T, objects [][]Unit, s Schedule) {
	latestUnit := make([]int, len(objects))
	busyUntil := math.Inf(-1)
	for _, send := range s.Sends {
		switch {
		case send.End > objects[send.Object][send.Unit].Deadline:
			t.Fatalf("%+v is late in %+v", send, s)
		case send.Start < busyUntil:
			t.Fatalf("%+v overlaps the send before it in %+v", send, s)
		case send.Unit < latestUnit[send.Object]:
			t.Fatalf("%+v is out of order in %+v", send, s)
		}
		latestUnit[send.Object] = send.Unit
		busyUntil = send.End
	}
}

func checkSendsCarryAllBytes(t *testing.T, objects [][]Unit, s Schedule) {
	type unitID struct{ object, unit int }
	carried := map[unitID]float64{}
	for _, send := range s.Sends {
		carried[unitID{object: send.Object, unit: send.Unit}] += (send.End - send.Start) * s.Bandwidth / 8
	}
	for i, units := range objects {
		for k, u := range units {
			bytes, isSent := carried[unitID{object: i, unit: k}]
			if !isSent || math.Abs(bytes-float64(u.Bytes)) > 1e-6 {
				t.Fatalf("unit %d of object %d gets %v of its %d bytes in %+v", k, i, bytes, u.Bytes, s)
			}
		}
	}
}

// checkStartupIsLeast compares with EarliestStart, which gets each unit as an object of one layer.
func checkStartupIsLeast(t *testing.T, objects [][]Unit, s Schedule) {
	p := Problem{Bandwidth: s.Bandwidth}
	for _, u := range slices.Concat(objects...) {
		p.Objects = append(p.Objects, Object{Deadline: u.Deadline, Layers: []int64{u.Bytes}})
	}
	if least, err := EarliestStart(p); err != nil || math.Abs(s.Startup()-least) > 1e-9 {
		t.Fatalf("EarliestStart gives %v, %v for %+v", least, err, s)
	}
}

func checkMinC(t *testing.T, objects [][]Unit) {
	const startup = 1
	bandwidth, err := MinC(objects, startup)
	if err != nil {
		t.Fatal(err)
	}
	if bandwidth == 0 {
		return // All units are empty.
	}
	if fullSched(t, objects, bandwidth).Startup() > startup+1e-6 {
		t.Fatalf("%v bit/s are too few for %v", bandwidth, objects)
	}
	if fullSched(t, objects, 0.9999*bandwidth).Startup() <= startup {
		t.Fatalf("fewer than %v bit/s are enough for %v", bandwidth, objects)
	}
}

func checkBestSched(t *testing.T, objects [][]Unit, bandwidth float64) {
	const buffer = 30
	kept, err := BestSched(objects, bandwidth, buffer)
	if err != nil || kept[0] != len(objects[0]) {
		t.Fatalf("BestSched keeps %v of %v: %v", kept, objects, err)
	}
	var rest [][]Unit
	for i, count := range kept {
		rest = append(rest, objects[i][:count])
	}
	overflows := fullSched(t, rest, bandwidth).BufferBound() > buffer+1e-6
	couldDropMore := slices.ContainsFunc(kept[1:], func(count int) bool { return count > 0 })
	if overflows && couldDropMore {
		t.Fatalf("BestSched keeps %v of %v, which is too much", kept, objects)
	}
}

// After several hours, the rounding error of a time is more than GapSched's tolerance.
func TestGapSchedEndsDespiteRounding(t *testing.T) {
	s, err := GapSched(Schedule{Bandwidth: 24}, []Unit{{Deadline: 1e6, Bytes: 2}, {Deadline: 2e6, Bytes: 1}})
	if err != nil || len(s.Sends) != 2 {
		t.Errorf("got %d sends, %v; want 2", len(s.Sends), err)
	}
}
