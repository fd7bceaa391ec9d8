package spool

import "sync"

// Cleanups are the steps of clearing up that have failed so far, mostly because the store is down.
// They are kept in memory only: the next start finds on the disk whatever is left of them.
type Cleanups struct {
	mu      sync.Mutex
	pending []func() (done bool)
}

// Do runs a step now, and keeps it for [Cleanups.Retry] unless it reports that it is done.
func (c *Cleanups) Do(step func() (done bool)) {
	if step() {
		return
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.pending = append(c.pending, step)
}

// Retry runs the steps that were kept, in the order in which they came.
func (c *Cleanups) Retry() {
	c.mu.Lock()
	steps := c.pending
	c.pending = nil
	c.mu.Unlock()

	for _, step := range steps {
		c.Do(step)
	}
}
