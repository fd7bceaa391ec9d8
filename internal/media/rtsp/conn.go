package rtsp

import (
	"errors"
	"net"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/bluenviron/gortsplib/v5"
	"golang.org/x/sys/unix"
)

// A meteredConn is a connection that knows how much of what was written has arrived. It also
// checks the first request before gortsplib sees it.
type meteredConn struct {
	net.Conn
	written atomic.Int64
	// statedBandwidth is the Bandwidth header of a DESCRIBE, which has no session to keep it.
	statedBandwidth float64

	checked bool
	// unread is what the check has read, and gortsplib has not.
	unread []byte
}

// meteredConnOf returns nil for a tunnel through HTTP.
func meteredConnOf(conn *gortsplib.ServerConn) *meteredConn {
	metered, _ := conn.NetConn().(*meteredConn)
	return metered
}

func (c *meteredConn) Read(p []byte) (int, error) {
	if !c.checked {
		read, err := checkFirstRequest(c.Conn)
		if err != nil {
			return 0, err
		}
		c.unread = read
		c.checked = true
	}
	if len(c.unread) == 0 {
		return c.Conn.Read(p)
	}
	n := copy(p, c.unread)
	c.unread = c.unread[n:]
	return n, nil
}

func (c *meteredConn) Write(p []byte) (int, error) {
	n, err := c.Conn.Write(p)
	c.written.Add(int64(n))
	return n, err
}

// delivered returns the bytes that the viewer's TCP has acknowledged.
func (c *meteredConn) delivered() int64 {
	written := c.written.Load()
	return written - int64(c.unacknowledged())
}

// unacknowledged returns the bytes in the socket's send queue, or 0 if the kernel does not say.
// Congestion is then noticed later, when the socket is full.
func (c *meteredConn) unacknowledged() int {
	socket, ok := c.Conn.(syscall.Conn)
	if !ok {
		return 0
	}
	raw, err := socket.SyscallConn()
	if err != nil {
		return 0
	}
	var queued int
	_ = raw.Control(func(fd uintptr) {
		queued, _ = unix.IoctlGetInt(int(fd), unix.SIOCOUTQ)
	})
	return queued
}

// acceptRetry is how long to wait after a temporary failure to accept.
const acceptRetry = 100 * time.Millisecond

// A meteredListener accepts metered connections.
type meteredListener struct {
	net.Listener
}

// Accept waits out temporary errors, such as a lack of descriptors, because gortsplib ends the
// server on any error.
func (l meteredListener) Accept() (net.Conn, error) {
	for {
		conn, err := l.Listener.Accept()
		if errno, ok := errors.AsType[syscall.Errno](err); ok && errno.Temporary() {
			time.Sleep(acceptRetry)
			continue
		}
		if err != nil {
			return nil, err
		}
		return &meteredConn{Conn: conn}, nil
	}
}
