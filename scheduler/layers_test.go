package scheduler

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"
)

func TestAgainstExhaustiveSearch(t *testing.T) {
	r := seeded(1)
	solved := map[Measure]int{}
	missed := map[Measure]int{}
	for range 2000 {
		p := randomProblem(r, 1+r.IntN(5), 4)
		fairest, bestSum := exhaustiveOptimum(p)
		greedy, maxMinErr := MaxMin(p)
		exact, totalErr := Total(p)

		infeasible := fairest == nil
		if (maxMinErr != nil) != infeasible || (totalErr != nil) != infeasible {
			t.Fatalf("%+v: MaxMin gives %v, and Total gives %v", p, maxMinErr, totalErr)
		}
		if infeasible {
			continue
		}
		if !isFeasible(p, exact) || math.Abs(sumOfQualities(p.Qualities(exact))-bestSum) > 1e-9 {
			t.Fatalf("%+v: Total gives %v, but the best sum is %v", p, exact, bestSum)
		}
		if !isFeasible(p, greedy) {
			t.Fatalf("%+v: MaxMin gives %v, which is late", p, greedy)
		}
		solved[p.Quality]++
		if !slices.Equal(sorted(p.Qualities(greedy)), fairest) {
			missed[p.Quality]++
		}
	}

	// Under the Layers measure, ties make MaxMin miss the optimum now and then. It may do so in 2% of the problems.
	t.Logf("MaxMin missed the optimum in %v of %v problems", missed, solved)
	if missed[Bits] > 0 || missed[Layers]*50 > solved[Layers] {
		t.Error("MaxMin missed the optimum too often")
	}
	if solved[Bits] < 500 {
		t.Error("too few problems had an answer")
	}
}

func TestMaxMinGivesThePublishedAnswers(t *testing.T) {
	r := seeded(2)
	compared := 0
	for range 300 {
		p := randomProblem(r, 1+r.IntN(40), 6)
		for _, o := range p.Objects {
			if j := r.IntN(12); j > 0 && j < len(o.Layers) {
				o.Layers[j] = int64(r.IntN(2) * 1000) // This makes empty layers, and ties.
			}
		}
		got, err := MaxMin(p)
		if err != nil {
			continue
		}
		compared++
		if want := publishedMaxMin(p); !slices.Equal(got, want) {
			t.Fatalf("%+v: got %v, want %v", p, got, want)
		}
	}
	if compared < 150 {
		t.Errorf("only %d problems had an answer", compared)
	}
}

func TestLateErrorAdvisesTheLeastDelayThatWorks(t *testing.T) {
	r := seeded(3)
	advised := 0
	for range 500 {
		p := randomProblem(r, 1+r.IntN(20), 2)
		p.Startup = 0
		_, err := MaxMin(p)
		late, isLate := errors.AsType[*LateError](err)
		if !isLate {
			// The only other possible result is that the buffer is too small for any delay.
			p.Startup = 1e6
			if hopeless := err != nil && !isFeasible(p, onlyBaseLayers(p)); !hopeless {
				t.Fatalf("%+v: got %v", p, err)
			}
			continue
		}

		advised++
		p.Startup = late.Startup
		if _, err := MaxMin(p); err != nil {
			t.Fatalf("%+v: the advised delay gives %v", p, err)
		}
		p.Startup -= 0.001
		if isFeasible(p, onlyBaseLayers(p)) {
			t.Fatalf("%+v: this delay is shorter than advised, and works", p)
		}
	}
	if advised < 300 {
		t.Errorf("a delay was advised only %d times", advised)
	}
}

// Shares are max-min fair if none can rise, even when all the objects with a greater share are left out.
func TestContinuousIsMaxMinFair(t *testing.T) {
	r := seeded(4)
	for range 500 {
		p := randomProblem(r, 1+r.IntN(12), 5)
		shares, err := Continuous(p)
		sent := func(i int) float64 { return shares[i] * float64(sum(p.Objects[i].Layers)) }
		if err != nil || !arrivesInTime(p, sent) {
			t.Fatalf("%+v: got %v, %v", p, shares, err)
		}

		for k, share := range shares {
			raised := func(i int) float64 {
				switch {
				case i == k:
					return sent(i) + 0.01
				case shares[i] > share+1e-9:
					return 0
				}
				return sent(i)
			}
			if share > 1 || (share < 1-1e-9 && arrivesInTime(p, raised)) {
				t.Fatalf("%+v: share %d of %v is not the highest possible", p, k, shares)
			}
		}
	}
}

// This is the slide show of §5.7, in which a whole picture takes 10 seconds to send.
func TestProgressiveSharpensTheFirstSlide(t *testing.T) {
	p := Problem{Bandwidth: 4800, Startup: 10.0 / 6, Quality: Layers}
	for _, deadline := range []float64{0, 20, 40} {
		p.Objects = append(p.Objects, Object{Deadline: deadline, End: 60, Layers: slices.Repeat([]int64{1000}, 6)})
	}
	if layers, err := MaxMin(p); !slices.Equal(layers, []int{1, 6, 6}) {
		t.Errorf("MaxMin gives %v, %v", layers, err)
	}
	layers, qualities, err := Progressive(p)
	if got := fmt.Sprintf("%v %.3f", layers, qualities); err != nil || got != "[6 6 6] [0.931 1.000 1.000]" {
		t.Errorf("Progressive gives %s, %v", got, err)
	}
}

// This is the second example of §5.7.
func TestProgressiveExampleOfThreeObjects(t *testing.T) {
	tenLayers := slices.Repeat([]int64{1250}, 10)
	p := Problem{Bandwidth: 1000, Quality: Layers, Objects: []Object{
		{Deadline: 30, End: 60.01, Layers: tenLayers},
		{Deadline: 60.01, End: 260.01, Layers: tenLayers},
		{Deadline: 260.01, End: 400, Layers: tenLayers},
	}}
	if layers, err := MaxMin(p); !slices.Equal(layers, []int{3, 3, 10}) {
		t.Errorf("MaxMin gives %v, %v", layers, err)
	}
	if layers, _, err := Progressive(p); err != nil || !slices.Equal(layers, []int{6, 10, 10}) {
		t.Errorf("Progressive gives %v, %v", layers, err)
	}
}

func TestObjectsMayComeInAnyOrder(t *testing.T) {
	p := Problem{Bandwidth: 8, Startup: 1, Objects: []Object{
		{Deadline: 9, Layers: []int64{1, 1, 1}},
		{Deadline: 0, Layers: []int64{1, 1}},
	}}
	if got, err := MaxMin(p); !slices.Equal(got, []int{3, 1}) {
		t.Errorf("got %v, %v", got, err)
	}
}

func TestBadProblems(t *testing.T) {
	changes := map[string]func(*Problem){
		"bandwidth_bps is NaN":        func(p *Problem) { p.Bandwidth = math.NaN() },
		"startup_s is -1":             func(p *Problem) { p.Startup = -1 },
		`quality is "best"`:           func(p *Problem) { p.Quality = "best" },
		"no objects":                  func(p *Problem) { p.Objects = nil },
		"objects[0] has no layers":    func(p *Problem) { p.Objects[0].Layers = nil },
		"layers[1] is -5":             func(p *Problem) { p.Objects[0].Layers[1] = -5 },
		"start-up delay of 2.5 s":     func(p *Problem) { p.Bandwidth = 320 },
		"whatever the start-up delay": func(p *Problem) { p.Buffer = 99 },
	}
	for want, change := range changes {
		p := Problem{Bandwidth: 8000, Startup: 1, Objects: []Object{{Layers: []int64{100, 100}}}}
		change(&p)
		if _, err := MaxMin(p); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestTotalGivesUpOnALargeProblem(t *testing.T) {
	if _, err := Total(film(20_000)); !errors.Is(err, ErrTooLarge) {
		t.Errorf("got %v", err)
	}
}

// BenchmarkMaxMin has a target of 50 ms for 20,000 objects.
func BenchmarkMaxMin(b *testing.B) {
	cases := []struct {
		objects int
		quality Measure
	}{
		{objects: 2000, quality: Bits},
		{objects: 20_000, quality: Bits},
		{objects: 20_000, quality: Layers},
	}
	for _, c := range cases {
		b.Run(fmt.Sprint(c.objects, "-", c.quality), func(b *testing.B) {
			p := film(c.objects)
			p.Quality = c.quality
			for b.Loop() {
				if _, err := MaxMin(p); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}
