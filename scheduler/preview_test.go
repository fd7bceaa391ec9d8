package scheduler

import (
	"slices"
	"testing"
)

func TestHuasFigures5And6(t *testing.T) {
	orders := map[Order][]int{
		Linear:    {0, 13, 26, 1, 14, 27, 2, 15, 28},
		Spreading: {0, 13, 26, 4, 17, 30, 8, 21, 34},
	}
	for order, want := range orders {
		if got := Preview(39, Fragments{Local: 3, Remote: 10}, order); !slices.Equal(got, want) {
			t.Errorf("%s: got %v, want %v", order, got, want)
		}
	}
}

func TestHuasFigure7(t *testing.T) {
	rounds := [][]int{{90}, {42, 138}, {18, 66, 114, 162}, {6, 30, 54, 78, 102, 126, 150, 174}}
	fetch := Preview(192, Fragments{Local: 2, Remote: 4}, BinaryTree)
	for i, want := range rounds {
		if got := slices.Sorted(slices.Values(fetch[:len(want)])); !slices.Equal(got, want) {
			t.Errorf("round %d: got %v, want %v", i+1, got, want)
		}
		fetch = fetch[len(want):]
	}
}

func TestCut(t *testing.T) {
	cuts := map[float64]Fragments{
		0.01: {Local: 1, Remote: 0},
		0.34: {Local: 2, Remote: 1},
		0.5:  {Local: 1, Remote: 1},
		0.75: {Local: 1, Remote: 3},
		3:    {Local: 1, Remote: 11},
	}
	for ratio, want := range cuts {
		if got := Cut(ratio); got != want {
			t.Errorf("at %v: got %+v, want %+v", ratio, got, want)
		}
	}
}

func TestAfterThePreviewTheRestArrivesInTime(t *testing.T) {
	r := seeded(8)
	for range 500 {
		segments := 1 + r.IntN(200)
		ratio := r.Float64()
		f := Cut(ratio)
		for _, order := range []Order{Linear, Spreading, BinaryTree} {
			isLocal := make([]bool, segments)
			for _, segment := range Preview(segments, f, order) {
				if isLocal[segment] {
					t.Fatalf("%s at %v: segment %d is fetched twice", order, ratio, segment)
				}
				isLocal[segment] = true
			}

			needed := -f.Remote // The first remote fragment is fetched before playing starts, too.
			for segment, local := range isLocal {
				if local {
					continue
				}
				needed++
				if arrived := ratio * float64(segment); float64(needed) > arrived+1e-6 {
					t.Fatalf("%s at %v: segment %d of %d is late", order, ratio, segment, segments)
				}
			}
		}
	}
}
