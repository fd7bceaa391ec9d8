package scheduler

import (
	"iter"
	"math"
	"math/rand/v2"
	"slices"
)

// This file has slow and simple implementations, against which the tests check the fast ones.

func seeded(seed uint64) *rand.Rand {
	return rand.New(rand.NewPCG(seed, seed))
}

// randomProblem returns a problem whose objects are sorted by deadline. Half of them have a limited buffer.
func randomProblem(r *rand.Rand, objects, maxLayers int) Problem {
	p := Problem{
		Bandwidth: float64(8000 + r.IntN(30)*1000),
		Startup:   float64(1 + r.IntN(5)),
		Quality:   []Measure{Bits, Layers}[r.IntN(2)],
	}
	if r.IntN(2) == 0 {
		p.Buffer = int64(6000 + r.IntN(12000))
	}
	deadline := 0.0
	for range objects {
		o := Object{Deadline: deadline, Layers: []int64{int64(100 + r.IntN(2500))}}
		for range r.IntN(maxLayers) {
			o.Layers = append(o.Layers, int64(100+r.IntN(8000)))
		}
		p.Objects = append(p.Objects, o)
		deadline += float64(r.IntN(6))
	}
	return p
}

// film returns a problem with eight layers for each object, and with bandwidth for most of them.
func film(objects int) Problem {
	r := seeded(5)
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

// arrivesInTime is the step-by-step test of §5.8. size returns how many bytes of an object are sent.
func arrivesInTime(p Problem, size func(object int) float64) bool {
	freeBuffer := math.Inf(1)
	if p.Buffer > 0 {
		freeBuffer = float64(p.Buffer)
	}
	var arrived, needed float64
	previousDeadline := -p.Startup
	for i, o := range p.Objects {
		arriving := min(p.Bandwidth*(o.Deadline-previousDeadline)/8, freeBuffer)
		arrived += arriving
		needed += size(i)
		if needed > arrived+1e-6 {
			return false
		}
		freeBuffer += size(i) - arriving
		previousDeadline = o.Deadline
	}
	return true
}

func isFeasible(p Problem, layers []int) bool {
	return arrivesInTime(p, func(i int) float64 { return float64(sum(p.Objects[i].Layers[:layers[i]])) })
}

func onlyBaseLayers(p Problem) []int {
	return slices.Repeat([]int{1}, len(p.Objects))
}

// feasiblePlans yields every feasible choice of layers. It reuses the slice.
func feasiblePlans(p Problem) iter.Seq[[]int] {
	return func(yield func([]int) bool) {
		layers := onlyBaseLayers(p)
		for {
			if isFeasible(p, layers) && !yield(layers) {
				return
			}
			if !nextPlan(p, layers) {
				return
			}
		}
	}
}

// nextPlan counts layers up like the digits of a number. It returns false after the last plan.
func nextPlan(p Problem, layers []int) bool {
	for i, o := range p.Objects {
		if layers[i] < len(o.Layers) {
			layers[i]++
			return true
		}
		layers[i] = 1
	}
	return false
}

// publishedMaxMin is the algorithm of figure 5.9, with our rule for ties.
func publishedMaxMin(p Problem) []int {
	layers := onlyBaseLayers(p)
	rejected := map[int]bool{}
	nextSize := func(i int) int64 { return p.Objects[i].Layers[layers[i]] }
	for {
		qualities := p.Qualities(layers)
		worst := -1
		for i, o := range p.Objects {
			if rejected[i] || layers[i] == len(o.Layers) {
				continue
			}
			switch {
			case worst < 0, qualities[i] < qualities[worst]:
				worst = i
			case qualities[i] == qualities[worst] && nextSize(i) <= nextSize(worst):
				worst = i
			}
		}
		if worst < 0 {
			return layers
		}

		layers[worst]++
		if !isFeasible(p, layers) {
			layers[worst]--
			rejected[worst] = true
		}
	}
}

// exhaustiveOptimum tries every plan. It returns the best qualities by the refined max-min criterion, worst first,
// and the greatest sum of qualities. The qualities are nil if no plan is feasible.
func exhaustiveOptimum(p Problem) (fairest []float64, bestSum float64) {
	for layers := range feasiblePlans(p) {
		qualities := sorted(p.Qualities(layers))
		bestSum = max(bestSum, sumOfQualities(qualities))
		if slices.Compare(qualities, fairest) > 0 {
			fairest = qualities
		}
	}
	return fairest, bestSum
}

func sorted(qualities []float64) []float64 {
	return slices.Sorted(slices.Values(qualities))
}

func sumOfQualities(qualities []float64) float64 {
	var total float64
	for _, quality := range qualities {
		total += quality
	}
	return total
}
