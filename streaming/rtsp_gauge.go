package streaming

import (
	"errors"
	"net"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/bluenviron/gortsplib/v5"
	"golang.org/x/sys/unix"
)

// A gauge is a connection that knows how much of what was written has arrived.
type gauge struct {
	net.Conn
	written atomic.Int64
	stated  float64 // the Bandwidth header of a DESCRIBE, which has no session to keep it

	opened  bool
	opening []byte // what gortsplib has yet to read of it
}

func (g *gauge) Read(p []byte) (n int, err error) {
	if !g.opened {
		if g.opening, err = readOpening(g.Conn); err != nil {
			return 0, err
		}
		g.opened = true
	}
	if len(g.opening) == 0 {
		return g.Conn.Read(p)
	}
	n = copy(p, g.opening)
	g.opening = g.opening[n:]
	return n, nil
}

func (g *gauge) Write(p []byte) (int, error) {
	n, err := g.Conn.Write(p)
	g.written.Add(int64(n))
	return n, err
}

func (g *gauge) delivered() int64 {
	written, unacknowledged := g.written.Load(), 0
	if socket, ok := g.Conn.(syscall.Conn); ok {
		// If this fails, back-pressure only comes later, when the socket is full.
		if raw, err := socket.SyscallConn(); err == nil {
			_ = raw.Control(func(fd uintptr) { unacknowledged, _ = unix.IoctlGetInt(int(fd), unix.SIOCOUTQ) })
		}
	}
	return written - int64(unacknowledged)
}

// gaugeOf returns nil for a tunnel through HTTP.
func gaugeOf(conn *gortsplib.ServerConn) *gauge {
	g, _ := conn.NetConn().(*gauge)
	return g
}

type gaugedListener struct{ net.Listener }

func (l gaugedListener) Accept() (net.Conn, error) {
	for {
		conn, err := l.Listener.Accept()
		if err == nil {
			return &gauge{Conn: conn}, nil
		}
		// gortsplib ends the server on any error, even a passing lack of descriptors.
		if errno, ok := errors.AsType[syscall.Errno](err); !ok || !errno.Temporary() {
			return nil, err
		}
		time.Sleep(100 * time.Millisecond)
	}
}
