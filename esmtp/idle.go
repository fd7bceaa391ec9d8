package esmtp

import (
	"net"
	"sync"
	"time"
)

const (
	// creditPerByte is the waiting time that each byte read earns back. A peer that keeps up
	// 100 bytes a second never times out, and one that sends a byte now and then does.
	creditPerByte = 10 * time.Millisecond
	// writeStep is how many bytes the peer must take within one time-out.
	writeStep = 64 << 10
)

// An idleConn fails a read or write that makes too little progress for a while.
//
// It ignores errors from setting a deadline. They mean that the connection is closed, which the
// read or write then reports.
type idleConn struct {
	net.Conn

	mu       sync.Mutex
	timeout  time.Duration
	waited   time.Duration // the time spent in reads, less the credit for their bytes
	readsEnd time.Time     // a deadline that progress does not move; zero if there is none
}

func (c *idleConn) setTimeout(timeout time.Duration) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.timeout = timeout
	c.waited = 0
}

// renew gives the peer the whole time-out for what it says next.
func (c *idleConn) renew() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.waited = 0
}

// endReadsAt makes reads fail from t on, including one that is waiting. Any goroutine may call it.
func (c *idleConn) endReadsAt(t time.Time) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.readsEnd = t
	_ = c.SetReadDeadline(t)
}

func (c *idleConn) Read(p []byte) (int, error) {
	start := c.beginRead()
	n, err := c.Conn.Read(p)

	c.mu.Lock()
	defer c.mu.Unlock()
	credit := time.Duration(n) * creditPerByte
	c.waited = max(0, c.waited+time.Since(start)-credit)
	return n, err
}

// beginRead sets the deadline for one read, and returns the current time.
func (c *idleConn) beginRead() time.Time {
	c.mu.Lock()
	defer c.mu.Unlock()
	now := time.Now()
	deadline := now.Add(c.timeout - c.waited)
	if !c.readsEnd.IsZero() && c.readsEnd.Before(deadline) {
		deadline = c.readsEnd
	}
	_ = c.SetReadDeadline(deadline)
	return now
}

func (c *idleConn) Write(p []byte) (int, error) {
	c.mu.Lock()
	timeout := c.timeout
	c.mu.Unlock()

	written := 0
	for written < len(p) {
		_ = c.SetWriteDeadline(time.Now().Add(timeout))
		n, err := c.Conn.Write(p[written:min(len(p), written+writeStep)])
		written += n
		if err != nil {
			return written, err
		}
	}
	return written, nil
}
