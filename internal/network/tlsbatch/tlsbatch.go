// Package tlsbatch sends the TLS records of a long answer several to a system call.
//
// crypto/tls writes each record by itself, and HTTP/2 makes two of each frame. Those calls
// cost more than the encryption does.
package tlsbatch

import (
	"context"
	"crypto/tls"
	"net"
	"sync"
	"sync/atomic"
	"time"
)

const (
	enough = 64 << 10
	// delay bounds the wait for more, since HTTP/2 may be waiting for the client to hear of these bytes.
	delay = 2 * time.Millisecond
	// stallLimit is for the writes that no handler has set a deadline for.
	stallLimit = 5 * time.Minute
)

// Listener goes beneath TLS.
type Listener struct{ net.Listener }

// Accept implements [net.Listener].
func (l Listener) Accept() (net.Conn, error) {
	accepted, err := l.Listener.Accept()
	if err != nil {
		return nil, err
	}
	c := &conn{Conn: accepted}
	c.alarm = time.AfterFunc(delay, c.flushIdle)
	return c, nil
}

type contextKey struct{}

// ConnContext is for [net/http.Server].
func ConnContext(ctx context.Context, c net.Conn) context.Context {
	if secure, is := c.(*tls.Conn); is {
		return context.WithValue(ctx, contextKey{}, secure.NetConn())
	}
	return ctx
}

// Writes gathers what is written to a request's connection, until done is called.
func Writes(ctx context.Context) (done func()) {
	c, gathers := ctx.Value(contextKey{}).(*conn)
	if !gathers {
		return func() {}
	}
	c.answers.Add(1)
	return func() {
		c.answers.Add(-1)
		c.flushIdle()
	}
}

var buffers = sync.Pool{New: func() any { return new(make([]byte, 0, enough+17<<10)) }} // and one more record

type conn struct {
	net.Conn
	answers atomic.Int32
	alarm   *time.Timer

	mu      sync.Mutex
	pending *[]byte // nil if there is nothing
	err     error   // after which the stream has a hole
}

func (c *conn) Write(p []byte) (int, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	gathering := c.answers.Load() > 0
	switch {
	case c.err != nil:
		return 0, c.err
	case c.pending == nil && !gathering:
		return c.Conn.Write(p)
	case c.pending == nil:
		c.pending = buffers.Get().(*[]byte)
		c.alarm.Reset(delay)
	}
	if *c.pending = append(*c.pending, p...); len(*c.pending) >= enough || !gathering {
		if c.flush(); c.err != nil {
			return 0, c.err
		}
	}
	return len(p), nil
}

func (c *conn) flushIdle() {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.pending != nil {
		stalled := time.AfterFunc(stallLimit, func() { _ = c.Close() })
		defer stalled.Stop()
		c.flush()
	}
}

func (c *conn) flush() {
	c.alarm.Stop()
	_, c.err = c.Conn.Write(*c.pending)
	*c.pending = (*c.pending)[:0]
	buffers.Put(c.pending)
	c.pending = nil
}
