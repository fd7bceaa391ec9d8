package mta

import (
	"sync"
)

// chores are the clearing away that could not be done at once. Each is tried every second
// until it reports to be done. What is left at the end, the next start finds on the disk.
type chores struct {
	mu  sync.Mutex
	all []func() (done bool)
}

// do runs a chore now, and keeps it unless it is done.
func (c *chores) do(chore func() (done bool)) {
	if !chore() {
		c.mu.Lock()
		defer c.mu.Unlock()
		c.all = append(c.all, chore)
	}
}

// retry keeps to the order in which the chores came.
func (c *chores) retry() {
	c.mu.Lock()
	all := c.all
	c.all = nil
	c.mu.Unlock()
	for _, chore := range all {
		c.do(chore)
	}
}
