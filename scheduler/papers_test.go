package scheduler

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"
)

func mustSchedule(t *testing.T) func(Schedule, error) Schedule {
	return func(s Schedule, err error) Schedule {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
		return s
	}
}

// Figures 5 and 6 give durations, which at 8 bit/s are bytes.
func TestKalvasExamples(t *testing.T) {
	must := mustSchedule(t)
	one, two := []Unit{{7, 7}, {21, 10}}, []Unit{{6, 5}}
	full := must(FullSched([][]Unit{one, two}, 8))
	if want := []Send{{1, 0, -5, 0}, {0, 0, 0, 7}, {0, 1, 11, 21}}; !slices.Equal(full.Sends, want) || full.Startup() != 5 || full.BufferBound() != 5 {
		t.Errorf("figure 5: %+v", full)
	}
	// The first object's first unit is split around the second object.
	incremental := must(IncSched([][]Unit{two, one}, 8))
	if want := []Send{{1, 0, -5, 1}, {0, 0, 1, 6}, {1, 0, 6, 7}, {1, 1, 11, 21}}; !slices.Equal(incremental.Sends, want) {
		t.Errorf("figure 6: %+v", incremental)
	}
	figure3 := [][]Unit{{{4, 10}, {10, 5}}, {{8, 10}}}
	if rate, err := MinC(figure3, 0); rate != 20 || !slices.Equal(must(FullSched(figure3, rate)).Sends, []Send{{0, 0, 0, 4}, {1, 0, 4, 8}, {0, 1, 8, 10}}) {
		t.Errorf("figure 3: %v, %v", rate, err)
	}
	if kept, err := BestSched([][]Unit{two, {{7, 2}, {8, 9}, {30, 1}}}, 8, 1); err != nil || !slices.Equal(kept, []int{1, 1}) {
		t.Errorf("BestSched keeps %v, %v", kept, err)
	}
}

func TestSchedulesMeetTheirDeadlinesAndTheirCapacity(t *testing.T) {
	must, random := mustSchedule(t), rand.New(rand.NewPCG(7, 7))
	for range 2000 {
		objects, bandwidth := make([][]Unit, 1+random.IntN(4)), 8+random.Float64()*400
		var flat []Object
		for i := range objects {
			for deadline := 0.0; len(objects[i]) == 0 || random.IntN(5) > 0; {
				deadline += float64(random.IntN(4))
				objects[i] = append(objects[i], Unit{deadline, random.Int64N(60)})
				flat = append(flat, Object{Deadline: deadline, Layers: []int64{objects[i][len(objects[i])-1].Bytes}})
			}
		}
		least, _ := EarliestStart(Problem{Bandwidth: bandwidth, Objects: flat})
		for _, s := range []Schedule{must(FullSched(objects, bandwidth)), must(IncSched(objects, bandwidth))} {
			carried, reached := map[[2]int]float64{}, map[int]int{}
			for i, send := range s.Sends {
				if send.End > objects[send.Object][send.Unit].Deadline || i > 0 && send.Start < s.Sends[i-1].End || send.Unit < reached[send.Object] {
					t.Fatalf("%+v is late, overlaps or is out of order in %+v", send, s)
				}
				carried[[2]int{send.Object, send.Unit}] += (send.End - send.Start) * bandwidth / 8
				reached[send.Object] = send.Unit
			}
			for key, bytes := range carried {
				if math.Abs(bytes-float64(objects[key[0]][key[1]].Bytes)) > 1e-6 || len(carried) != len(flat) || math.Abs(s.Startup()-least) > 1e-9 {
					t.Fatalf("%v gets %v bytes, or the delay is not %v, in %+v", key, bytes, least, s)
				}
			}
		}
		if rate, err := MinC(objects, 1); err != nil || rate > 0 && (must(FullSched(objects, rate)).Startup() > 1+1e-6 || must(FullSched(objects, 0.9999*rate)).Startup() <= 1) {
			t.Fatalf("%v is not the least bandwidth for %v: %v", rate, objects, err)
		}
		kept, _ := BestSched(objects, bandwidth, 30)
		left := slices.Clone(objects)
		for i, n := range kept {
			left[i] = left[i][:n]
		}
		if must(FullSched(left, bandwidth)).BufferBound() > 30+1e-6 && slices.ContainsFunc(kept[1:], func(n int) bool { return n > 0 }) || kept[0] != len(objects[0]) {
			t.Fatalf("BestSched keeps %v of %v", kept, objects)
		}
	}
}

func TestHuasFigures(t *testing.T) {
	for order, want := range map[Order][]int{
		Linear:    {0, 13, 26, 1, 14, 27, 2, 15, 28}, // figure 5
		Spreading: {0, 13, 26, 4, 17, 30, 8, 21, 34}, // figure 6
	} {
		if got := Preview(39, Fragments{3, 10}, order); !slices.Equal(got, want) {
			t.Errorf("%s: %v", order, got)
		}
	}
	tree := Preview(192, Fragments{2, 4}, BinaryTree)
	for round, want := range [][]int{{90}, {42, 138}, {18, 66, 114, 162}, {6, 30, 54, 78, 102, 126, 150, 174}} { // figure 7
		if got := slices.Sorted(slices.Values(tree[len(want)-1 : 2*len(want)-1])); !slices.Equal(got, want) {
			t.Errorf("round %d: %v", round+1, got)
		}
	}
	for ratio, want := range map[float64]Fragments{0.5: {1, 1}, 0.75: {1, 3}, 0.34: {2, 1}, 0.01: {1, 0}, 3: {1, 11}} {
		if got := Cut(ratio); got != want {
			t.Errorf("at %v: %v", ratio, got)
		}
	}
}

func TestAfterThePreviewTheRestArrivesInTime(t *testing.T) {
	random := rand.New(rand.NewPCG(8, 8))
	for range 500 {
		segments, ratio := 1+random.IntN(200), random.Float64()
		f := Cut(ratio)
		for _, order := range []Order{Linear, Spreading, BinaryTree} {
			local := Preview(segments, f, order)
			if len(slices.Compact(slices.Sorted(slices.Values(local)))) != len(local) {
				t.Fatalf("%s fetches something twice: %v", order, local)
			}
			// The first R-fragment belongs to the first phase too.
			for n, remote := 0, -f.Remote; n < segments; n++ {
				if !slices.Contains(local, n) {
					if remote++; float64(remote) > ratio*float64(n)+1e-6 {
						t.Fatalf("%s at %v: segment %d of %d is late", order, ratio, n, segments)
					}
				}
			}
		}
	}
}

func TestPausesAreInSilences(t *testing.T) {
	run := func(level byte, n int) []byte { return slices.Repeat([]byte{level}, n) }
	// The gap of 40 ms is within a word, and the silence at the start stretches nothing.
	levels := slices.Concat(run(0, 20), run(200, 30), run(0, 2), run(90, 48), run(9, 10), run(200, 40), run(0, 60), run(150, 10))
	if got := Pauses(levels, 50); !slices.Equal(got, []float64{2.1, 3.5, 4.1}) || Pauses(run(100, 500), 50) != nil {
		t.Error(got)
	}
}
