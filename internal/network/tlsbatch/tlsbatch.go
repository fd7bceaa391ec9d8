// Package tlsbatch sends several TLS records of a long HTTP response in one system call.
//
// crypto/tls writes each record separately, and HTTP/2 makes two records of each frame. Those calls
// cost more than the encryption does.
//
// A server puts a [Listener] beneath TLS and sets [ConnContext]. A handler then calls [Writes].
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
	// batchSize is how many bytes are collected before they are written.
	batchSize = 64 << 10
	// maxRecordSize is room for the TLS record that takes a batch past batchSize.
	maxRecordSize = 17 << 10
	// maxDelay bounds the wait for a full batch. HTTP/2 may write no more until the client
	// has received these bytes.
	maxDelay = 2 * time.Millisecond
	// stallTimeout bounds the writes for which no handler has set a deadline.
	stallTimeout = 5 * time.Minute
)

// A Listener accepts connections whose writes can be batched. It goes beneath the TLS listener.
type Listener struct{ net.Listener }

// Accept implements [net.Listener].
func (l Listener) Accept() (net.Conn, error) {
	accepted, err := l.Listener.Accept()
	if err != nil {
		return nil, err
	}
	c := &conn{Conn: accepted}
	c.flushTimer = time.AfterFunc(maxDelay, c.flushPartial)
	return c, nil
}

type contextKey struct{}

// ConnContext lets [Writes] find a request's connection. Set it as the ConnContext of a [net/http.Server].
func ConnContext(ctx context.Context, c net.Conn) context.Context {
	secure, ok := c.(*tls.Conn)
	if !ok {
		return ctx
	}
	return context.WithValue(ctx, contextKey{}, secure.NetConn())
}

// Writes batches what is written to a request's connection, until done is called.
// It does nothing if the connection did not come from a [Listener].
func Writes(ctx context.Context) (done func()) {
	c, ok := ctx.Value(contextKey{}).(*conn)
	if !ok {
		return func() {}
	}
	c.responses.Add(1)
	return func() {
		c.responses.Add(-1)
		c.flushPartial()
	}
}

var buffers = sync.Pool{
	New: func() any { return new(make([]byte, 0, batchSize+maxRecordSize)) },
}

type conn struct {
	net.Conn
	responses  atomic.Int32 // how many responses in progress want batching
	flushTimer *time.Timer

	mu    sync.Mutex
	batch *[]byte // nil if nothing waits to be written
	err   error   // set when a batch was lost, after which the stream is unusable
}

func (c *conn) Write(p []byte) (int, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.err != nil {
		return 0, c.err
	}

	batching := c.responses.Load() > 0
	if c.batch == nil {
		if !batching {
			return c.Conn.Write(p)
		}
		c.batch = buffers.Get().(*[]byte)
		c.flushTimer.Reset(maxDelay)
	}

	*c.batch = append(*c.batch, p...)
	if batching && len(*c.batch) < batchSize {
		return len(p), nil
	}
	c.flush()
	if c.err != nil {
		return 0, c.err
	}
	return len(p), nil
}

// flushPartial writes a batch that is not full, if there is one.
func (c *conn) flushPartial() {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.batch == nil {
		return
	}
	stalled := time.AfterFunc(stallTimeout, func() { _ = c.Close() })
	defer stalled.Stop()
	c.flush()
}

// flush writes the batch, and records the outcome in c.err. The caller holds c.mu.
func (c *conn) flush() {
	c.flushTimer.Stop()
	_, c.err = c.Conn.Write(*c.batch)
	*c.batch = (*c.batch)[:0]
	buffers.Put(c.batch)
	c.batch = nil
}
