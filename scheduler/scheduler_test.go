package scheduler

import (
	"errors"
	"fmt"
	"iter"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
)

func randomProblem(r *rand.Rand, objects, layers int) Problem {
	p := Problem{Bandwidth: float64(8000 + r.IntN(30)*1000), Startup: float64(1 + r.IntN(5)), Quality: []Measure{Bits, Layers}[r.IntN(2)]}
	if r.IntN(2) == 0 {
		p.Buffer = int64(6000 + r.IntN(12000))
	}
	deadline := 0.0
	for range objects {
		o := Object{Deadline: deadline, Layers: []int64{int64(100 + r.IntN(2500))}}
		for range r.IntN(layers) {
			o.Layers = append(o.Layers, int64(100+r.IntN(8000)))
		}
		p.Objects, deadline = append(p.Objects, o), deadline+float64(r.IntN(6))
	}
	return p
}

// fits is the step-by-step test of §5.8.
func fits(p Problem, bytes func(i int) float64) bool {
	free, sent, needed, before := math.Inf(1), 0.0, 0.0, -p.Startup
	if p.Buffer > 0 {
		free = float64(p.Buffer)
	}
	for i, o := range p.Objects {
		z := min(p.Bandwidth*(o.Deadline-before)/8, free)
		free, sent, needed, before = free-z+bytes(i), sent+z, needed+bytes(i), o.Deadline
		if needed > sent+1e-6 {
			return false
		}
	}
	return true
}

func feasible(p Problem, layers []int) bool {
	return fits(p, func(i int) float64 { return float64(sum(p.Objects[i].Layers[:layers[i]])) })
}

func feasiblePlans(p Problem) iter.Seq[[]int] {
	return func(yield func([]int) bool) {
		for layers, i := slices.Repeat([]int{1}, len(p.Objects)), 0; i < len(layers); {
			if feasible(p, layers) && !yield(layers) {
				return
			}
			for i = 0; i < len(layers); i++ {
				if layers[i] = layers[i]%len(p.Objects[i].Layers) + 1; layers[i] > 1 {
					break
				}
			}
		}
	}
}

// published is figure 5.9, with our rule for ties.
func published(p Problem) []int {
	layers, closed := slices.Repeat([]int{1}, len(p.Objects)), map[int]bool{}
	for {
		k, q := -1, p.Qualities(layers)
		for i, o := range p.Objects {
			if !closed[i] && layers[i] < len(o.Layers) &&
				(k < 0 || q[i] < q[k] || (q[i] == q[k] && o.Layers[layers[i]] <= p.Objects[k].Layers[layers[k]])) {
				k = i
			}
		}
		if k < 0 {
			return layers
		}
		if layers[k]++; !feasible(p, layers) {
			layers[k]--
			closed[k] = true
		}
	}
}

func sorted(q []float64) []float64 { return slices.Sorted(slices.Values(q)) }

func total(q []float64) (s float64) {
	for _, x := range q {
		s += x
	}
	return s
}

func TestAgainstExhaustiveSearch(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 1))
	solved, missed := map[Measure]int{}, map[Measure]int{}
	for range 2000 {
		p := randomProblem(r, 1+r.IntN(5), 4)
		var bestVector []float64
		bestSum := 0.0
		for layers := range feasiblePlans(p) {
			q := p.Qualities(layers)
			if bestSum = max(bestSum, total(q)); slices.Compare(sorted(q), bestVector) > 0 {
				bestVector = sorted(q)
			}
		}
		greedy, err := MaxMin(p)
		exact, totalErr := Total(p)
		if (err != nil) != (bestVector == nil) || (totalErr != nil) != (bestVector == nil) {
			t.Fatalf("%+v: got %v and %v", p, err, totalErr)
		}
		if err != nil {
			continue
		}
		if !feasible(p, exact) || math.Abs(total(p.Qualities(exact))-bestSum) > 1e-9 || !feasible(p, greedy) {
			t.Fatalf("%+v: Total gives %v, MaxMin %v", p, exact, greedy)
		}
		if solved[p.Quality]++; !slices.Equal(sorted(p.Qualities(greedy)), bestVector) {
			missed[p.Quality]++
		}
	}
	t.Logf("MaxMin missed the optimum in %v of %v problems", missed, solved)
	if missed[Bits] > 0 || solved[Bits] < 500 || missed[Layers]*50 > solved[Layers] {
		t.Fail()
	}
}

func TestMaxMinGivesThePublishedAnswers(t *testing.T) {
	r := rand.New(rand.NewPCG(2, 2))
	compared := 0
	for range 300 {
		p := randomProblem(r, 1+r.IntN(40), 6)
		for _, o := range p.Objects {
			if j := r.IntN(12); j < len(o.Layers) && j > 0 {
				o.Layers[j] = int64(r.IntN(2) * 1000) // empty layers, and ties
			}
		}
		if got, err := MaxMin(p); err == nil {
			if compared++; !slices.Equal(got, published(p)) {
				t.Fatalf("%+v: got %v, want %v", p, got, published(p))
			}
		}
	}
	if compared < 150 {
		t.Errorf("only %d problems had an answer", compared)
	}
}

func TestTheDelayThatIsAdvisedIsTheLeastThatWorks(t *testing.T) {
	r := rand.New(rand.NewPCG(3, 3))
	advised := 0
	for range 500 {
		p := randomProblem(r, 1+r.IntN(20), 2)
		p.Startup = 0
		_, err := MaxMin(p)
		base := slices.Repeat([]int{1}, len(p.Objects))
		late, ok := errors.AsType[*LateError](err)
		if !ok {
			if p.Startup = 1e6; err == nil || feasible(p, base) {
				t.Fatalf("%+v: got %v", p, err)
			}
			continue
		}
		advised++
		p.Startup = late.Startup
		_, err = MaxMin(p)
		if p.Startup -= 0.001; err != nil || feasible(p, base) {
			t.Fatalf("%+v: %v was advised, and gives %v", p, late.Startup, err)
		}
	}
	if advised < 300 {
		t.Errorf("a delay was advised %d times", advised)
	}
}

// Shares are max-min fair if none can rise, even at the cost of all the better ones.
func TestContinuousIsMaxMinFair(t *testing.T) {
	r := rand.New(rand.NewPCG(4, 4))
	for range 500 {
		p := randomProblem(r, 1+r.IntN(12), 5)
		shares, err := Continuous(p)
		size := func(i int) float64 { return float64(sum(p.Objects[i].Layers)) }
		if err != nil || !fits(p, func(i int) float64 { return shares[i] * size(i) }) {
			t.Fatalf("%+v: got %v, %v", p, shares, err)
		}
		for k, share := range shares {
			raised := func(i int) float64 {
				if i == k {
					return share*size(i) + 0.01
				} else if shares[i] > share+1e-9 {
					return 0
				}
				return shares[i] * size(i)
			}
			if share > 1 || (share < 1-1e-9 && fits(p, raised)) {
				t.Fatalf("%+v: share %d of %v can rise", p, k, shares)
			}
		}
	}
}

// The slide show of §5.7: 10 seconds carry a whole picture.
func TestProgressiveSharpensTheFirstSlide(t *testing.T) {
	p := Problem{Bandwidth: 4800, Startup: 10.0 / 6, Quality: Layers}
	for _, deadline := range []float64{0, 20, 40} {
		p.Objects = append(p.Objects, Object{deadline, 60, slices.Repeat([]int64{1000}, 6)})
	}
	atOnce, _ := MaxMin(p)
	layers, qualities, err := Progressive(p)
	if got := fmt.Sprintf("%v %v %.3f %v", atOnce, layers, qualities, err); got != "[1 6 6] [6 6 6] [0.931 1.000 1.000] <nil>" {
		t.Errorf("got %s", got)
	}
}

// The second example of §5.7.
func TestProgressiveExampleOfThreeObjects(t *testing.T) {
	ten := slices.Repeat([]int64{1250}, 10)
	p := Problem{Bandwidth: 1000, Quality: Layers, Objects: []Object{{30, 60.01, ten}, {60.01, 260.01, ten}, {260.01, 400, ten}}}
	atOnce, _ := MaxMin(p)
	layers, _, err := Progressive(p)
	if got := fmt.Sprint(atOnce, layers, err); got != "[3 3 10] [6 10 10] <nil>" {
		t.Errorf("got %s", got)
	}
}

func TestObjectsMayComeInAnyOrder(t *testing.T) {
	p := Problem{Bandwidth: 8, Startup: 1, Objects: []Object{{Deadline: 9, Layers: []int64{1, 1, 1}}, {Layers: []int64{1, 1}}}}
	if got, err := MaxMin(p); !slices.Equal(got, []int{3, 1}) {
		t.Errorf("got %v, %v", got, err)
	}
}

func TestBadProblems(t *testing.T) {
	for want, spoil := range map[string]func(*Problem){
		"bandwidth_bps is NaN":        func(p *Problem) { p.Bandwidth = math.NaN() },
		"startup_s is -1":             func(p *Problem) { p.Startup = -1 },
		`quality is "best"`:           func(p *Problem) { p.Quality = "best" },
		"no objects":                  func(p *Problem) { p.Objects = nil },
		"objects[0] has no layers":    func(p *Problem) { p.Objects[0].Layers = nil },
		"layers[1] is -5":             func(p *Problem) { p.Objects[0].Layers[1] = -5 },
		"start-up delay of 2.5 s":     func(p *Problem) { p.Bandwidth = 320 },
		"whatever the start-up delay": func(p *Problem) { p.Buffer = 99 },
	} {
		p := Problem{Bandwidth: 8000, Startup: 1, Objects: []Object{{Layers: []int64{100, 100}}}}
		spoil(&p)
		if _, err := MaxMin(p); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
	if _, err := Total(film(20_000)); !errors.Is(err, ErrTooLarge) {
		t.Errorf("got %v", err)
	}
}

// film has eight layers for each object, and bandwidth for most of them.
func film(objects int) Problem {
	r := rand.New(rand.NewPCG(5, 5))
	p := Problem{Bandwidth: 1.4e6, Startup: 2}
	for i := range objects {
		o := Object{Deadline: 2 * float64(i)}
		for range 8 {
			o.Layers = append(o.Layers, int64(1000+r.IntN(100_000)))
		}
		p.Objects = append(p.Objects, o)
	}
	return p
}

// BenchmarkMaxMin has a target of 50 ms for 20,000 objects.
func BenchmarkMaxMin(b *testing.B) {
	for _, c := range []struct {
		objects int
		quality Measure
	}{{2000, Bits}, {20_000, Bits}, {20_000, Layers}} {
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

func TestCautiousFallsAtOnceAndRisesSlowly(t *testing.T) {
	fast, slow := Transfer{8_000_000, 8}, Transfer{800_000, 8}
	for want, history := range map[float64][]Transfer{
		0:         {{100, 0}, {-1, 1}},
		7_200_000: {slow, fast},
		720_000:   {fast, {100_000, 1}},
		1_530_000: {slow, {1_000_000, 1}},
		315_000:   {fast, {0, 1}},
	} {
		if got := Cautious(history, 0); math.Abs(got-want) > 1 {
			t.Errorf("%v: got %v, want %v", history, got, want)
		}
	}
}

func TestALeadOutlastsDipsAndOutages(t *testing.T) {
	steady := Transfer{Bytes: 1_000_000, Seconds: 8} // 1 Mbit/s
	for _, c := range []struct {
		since      []Transfer
		lead, want float64
	}{
		{[]Transfer{{12_500, 1}}, 0, 90_000},
		{[]Transfer{{12_500, 1}}, 10, 738_000},
		{[]Transfer{{100_000, 8}}, 32, 495_000},
		{[]Transfer{{0, 3}, {0, 4}, {125_000, 1}}, 0, 112_500},
		{[]Transfer{{0, 3}, {0, 4}, {125_000, 1}}, 15, 900_000},
		{[]Transfer{{0, 4}}, 10, 900_000},
		{[]Transfer{{0, 4}}, 1, 22_500},
		{[]Transfer{{125_000, 4}, {125_000, 1}}, 10, 692_308},
	} {
		if got := Cautious(append([]Transfer{steady}, c.since...), c.lead); math.Abs(got-c.want) > 1 {
			t.Errorf("%+v: got %v", c, got)
		}
	}
}

func TestTheSilencesBetweenTLSRecordsAreNoOutages(t *testing.T) {
	history := slices.Repeat([]Transfer{{0, 1.75}, {16_000, 0.25}}, 13) // 64 kbit/s
	for lead := range 60 {
		if got := Cautious(history, float64(lead)); got > 1.1*64_000 {
			t.Errorf("with a lead of %d s: %v", lead, got)
		}
	}
}
