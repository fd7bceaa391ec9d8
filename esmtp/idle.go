package esmtp

import (
	"net"
	"sync"
	"time"
)

// perByte is the waiting that each byte read makes up for. So a peer that keeps up 100 bytes a
// second never times out, and one that drips a byte now and then does.
const perByte = 10 * time.Millisecond

// An idleConn fails a read or write that makes too little progress for a while.
type idleConn struct {
	net.Conn

	mu      sync.Mutex
	timeout time.Duration
	waited  time.Duration // by reads, and not made up for
	readsBy time.Time     // a deadline that progress does not move; zero if none
}

func (c *idleConn) setTimeout(timeout time.Duration) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.timeout, c.waited = timeout, 0
}

// renew gives the peer the whole time-out for what it says next.
func (c *idleConn) renew() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.waited = 0
}

// endReadsAt may be called from any goroutine, and also affects a waiting read.
func (c *idleConn) endReadsAt(t time.Time) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.readsBy = t
	_ = c.SetReadDeadline(t) // fails only when the connection is closed
}

func (c *idleConn) Read(p []byte) (int, error) {
	c.mu.Lock()
	start := time.Now()
	deadline := start.Add(c.timeout - c.waited)
	if !c.readsBy.IsZero() && c.readsBy.Before(deadline) {
		deadline = c.readsBy
	}
	_ = c.SetReadDeadline(deadline)
	c.mu.Unlock()
	n, err := c.Conn.Read(p)
	c.mu.Lock()
	defer c.mu.Unlock()
	c.waited = max(0, c.waited+time.Since(start)-time.Duration(n)*perByte)
	return n, err
}

func (c *idleConn) Write(p []byte) (n int, err error) {
	const step = 64 << 10
	c.mu.Lock()
	timeout := c.timeout
	c.mu.Unlock()
	for n < len(p) && err == nil {
		_ = c.SetWriteDeadline(time.Now().Add(timeout))
		var written int
		written, err = c.Conn.Write(p[n:min(len(p), n+step)])
		n += written
	}
	return n, err
}
