package rendition

import (
	"strings"
	"testing"
)

func TestTheLeastRecentlyUsedValuesMakeRoom(t *testing.T) {
	cache := newWeightedCache(10, func(weight float64) float64 {
		return weight
	})
	expect := func(keys string, weight float64) {
		t.Helper()
		if got := strings.Join(cache.entries.Keys(), ""); got != keys || cache.weight != weight {
			t.Errorf("it holds %q, of weight %v; want %q and %v", got, cache.weight, keys, weight)
		}
	}

	cache.put("a", 4)
	cache.put("b", 4)
	cache.get("a")
	cache.put("c", 4)
	expect("ac", 8)

	cache.put("c", 6) // The old value's weight no longer counts.
	expect("ac", 10)

	cache.put("d", 11) // A value that is too heavy is kept alone.
	expect("d", 11)

	cache.remove("d")
	expect("", 0)
}
