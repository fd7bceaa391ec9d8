package rendition

import (
	"math"
	"sync"

	"github.com/hashicorp/golang-lru/v2/simplelru"
)

// A weightedCache is an LRU cache that is bounded by the sum of its values' weights, because sets
// differ greatly in size. It is safe for concurrent use.
type weightedCache[V any] struct {
	capacity float64
	weigh    func(V) float64

	mu      sync.Mutex
	entries *simplelru.LRU[string, V]
	weight  float64
}

func newWeightedCache[V any](capacity float64, weigh func(V) float64) *weightedCache[V] {
	c := &weightedCache[V]{capacity: capacity, weigh: weigh}
	// The number of entries needs no bound of its own. NewLRU fails only for a size of zero.
	c.entries, _ = simplelru.NewLRU(math.MaxInt, func(_ string, evicted V) {
		c.weight -= weigh(evicted)
	})
	return c
}

func (c *weightedCache[V]) get(key string) (value V, found bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.entries.Get(key)
}

// put evicts the least recently used values until the new one fits, or is the only one.
func (c *weightedCache[V]) put(key string, value V) {
	weight := c.weigh(value)
	c.mu.Lock()
	defer c.mu.Unlock()
	c.entries.Remove(key)
	for c.entries.Len() > 0 && c.weight+weight > c.capacity {
		c.entries.RemoveOldest()
	}
	c.entries.Add(key, value)
	c.weight += weight
}

func (c *weightedCache[V]) remove(key string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.entries.Remove(key)
}

func (c *weightedCache[V]) removeIf(matches func(V) bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, key := range c.entries.Keys() {
		if value, _ := c.entries.Peek(key); matches(value) {
			c.entries.Remove(key)
		}
	}
}
