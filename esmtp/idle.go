package esmtp

import (
	"net"
	"sync"
	"time"
)

// An idleConn fails a read or write that makes no progress for a while.
type idleConn struct {
	net.Conn

	mu      sync.Mutex
	timeout time.Duration
	readsBy time.Time // a deadline that progress does not move; zero if none
}

func (c *idleConn) setTimeout(timeout time.Duration) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.timeout = timeout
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
	deadline := time.Now().Add(c.timeout)
	if !c.readsBy.IsZero() && c.readsBy.Before(deadline) {
		deadline = c.readsBy
	}
	_ = c.SetReadDeadline(deadline)
	c.mu.Unlock()
	return c.Conn.Read(p)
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
