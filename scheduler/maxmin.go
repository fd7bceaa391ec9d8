package scheduler

// MaxMin returns how many layers of each object to send, by the refined max-min
// criterion (§5.4, and §5.8 with a limited buffer). If not even the base layers fit,
// the error is a [*LateError].
//
// It gives a layer to the worst object that can still take one, again and again.
// Ties go to the smallest next layer, then to the latest object. That is optimal
// when no two qualities are equal. Under the Layers measure many are, and it can
// then miss the optimum.
//
// The thesis tests each step against every deadline, in O(LN²). Here a step takes
// O(log N), with or without a limit on the buffer.
func MaxMin(p Problem) ([]int, error) {
	t, err := newFeasibleTimeline(p)
	if err != nil {
		return nil, err
	}
	n := len(t.Objects)
	layers, sent, whole := make([]int, n), make([]int64, n), make([]int64, n)
	turnOf := func(i int) turn {
		o := t.Objects[i]
		return turn{t.Quality.of(layers[i], len(o.Layers), sent[i], whole[i]), o.Layers[layers[i]], i}
	}
	turns := make(turnHeap, 0, n)
	for i, o := range t.Objects {
		layers[i], sent[i], whole[i] = 1, o.Layers[0], sum(o.Layers)
		if len(o.Layers) > 1 {
			turns = append(turns, turnOf(i))
		}
	}
	turns.arrange()
	for budget := newLedger(t, sent); len(turns) > 0; {
		i, size := turns[0].object, turns[0].size
		fits := float64(size) <= budget.room(i)+t.slack
		if fits {
			budget.spend(i, size)
			layers[i], sent[i] = layers[i]+1, sent[i]+size
		}
		// Room only shrinks, so a layer that does not fit now never will.
		if last := len(turns) - 1; fits && layers[i] < len(t.Objects[i].Layers) {
			turns[0] = turnOf(i)
		} else {
			turns[0], turns = turns[last], turns[:last]
		}
		turns.sink(0)
	}
	return inGivenOrder(t, layers), nil
}

// A turn is an object's claim to its next layer.
type turn struct {
	quality float64
	size    int64
	object  int
}

func (a *turn) before(b *turn) bool {
	if a.quality != b.quality {
		return a.quality < b.quality
	}
	if a.size != b.size {
		return a.size < b.size
	}
	return a.object > b.object
}

// A turnHeap has the next turn first. It spares container/heap's call through an
// interface for each comparison.
type turnHeap []turn

func (h turnHeap) arrange() {
	for i := len(h)/2 - 1; i >= 0; i-- {
		h.sink(i)
	}
}

func (h turnHeap) sink(i int) {
	for child := 2*i + 1; child < len(h); i, child = child, 2*child+1 {
		if child+1 < len(h) && h[child+1].before(&h[child]) {
			child++
		}
		if !h[child].before(&h[i]) {
			return
		}
		h[i], h[child] = h[child], h[i]
	}
}
