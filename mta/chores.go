package mta

import (
	"maps"
	"sync"
)

// chores are the clearing away that could not be done at once. Each is tried every second
// until it reports to be done. What is left at the end, the next start finds on the disk.
type chores struct {
	mu  sync.Mutex
	all map[string]func() (done bool) // by message
}

// do runs a chore now, and keeps it unless it is done.
func (c *chores) do(id string, chore func() (done bool)) {
	if chore() {
		return
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.all == nil {
		c.all = map[string]func() bool{}
	}
	c.all[id] = chore
}

func (c *chores) retry() {
	c.mu.Lock()
	all := maps.Clone(c.all)
	clear(c.all)
	c.mu.Unlock()
	for id, chore := range all {
		c.do(id, chore)
	}
}
