// Package limit bounds how often something is done, and how many connections are open.
package limit

import (
	"maps"
	"slices"
	"sync"
	"time"
)

// A Rate allows each key Most events within any Window. It is safe for concurrent use.
type Rate struct {
	Most   int
	Window time.Duration

	mu     sync.Mutex
	events map[string][]time.Time
	swept  time.Time
}

// Take counts an event if there is room for it. undo takes it back.
func (r *Rate) Take(key string, now time.Time) (undo func(), ok bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	isOld := func(t time.Time) bool { return now.Sub(t) >= r.Window }
	if isOld(r.swept) {
		maps.DeleteFunc(r.events, func(_ string, times []time.Time) bool { return len(times) == 0 || isOld(times[len(times)-1]) })
		r.swept = now
	}
	if r.events == nil {
		r.events = map[string][]time.Time{}
	}
	if r.events[key] = slices.DeleteFunc(r.events[key], isOld); len(r.events[key]) >= r.Most {
		return nil, false
	}
	r.events[key] = append(r.events[key], now)
	return func() {
		r.mu.Lock()
		defer r.mu.Unlock()
		if i := slices.Index(r.events[key], now); i >= 0 {
			r.events[key] = slices.Delete(r.events[key], i, i+1)
		}
	}, true
}
