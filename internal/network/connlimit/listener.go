// Package connlimit bounds how many connections are open.
package connlimit

import (
	"log/slog"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"syscall"
	"time"
)

// Descriptors returns most, or one part in parts of the files that the process may have
// open if that is less.
func Descriptors(most, parts int) int {
	var open syscall.Rlimit
	if syscall.Getrlimit(syscall.RLIMIT_NOFILE, &open) != nil {
		return most
	}
	return int(max(1, min(uint64(most), open.Cur/uint64(parts))))
}

// Client returns the addresses that count as one client. An IPv6 host has a /64.
func Client(addr netip.Addr) netip.Prefix {
	addr = addr.Unmap()
	client, _ := addr.Prefix(min(addr.BitLen(), 64))
	return client
}

// Connections keeps at most so many of a TCP listener's connections open. For one more, the
// client that has the most loses its quietest.
//
// Refusing the newcomer would let idle connections shut everyone out, and a limit for each
// client would hit the proxy that all viewers may stand behind.
func Connections(l net.Listener, most int, log *slog.Logger) net.Listener {
	return &listener{Listener: l, most: most, log: log, open: map[netip.Prefix]map[*conn]bool{}}
}

type listener struct {
	net.Listener
	most  int
	log   *slog.Logger
	turns atomic.Int64 // orders what the connections do

	mu     sync.Mutex
	open   map[netip.Prefix]map[*conn]bool
	count  int
	warned time.Time
}

func (l *listener) Accept() (net.Conn, error) {
	accepted, err := l.Listener.Accept()
	if err != nil {
		return nil, err
	}
	c := &conn{TCPConn: accepted.(*net.TCPConn), listener: l, client: Client(accepted.RemoteAddr().(*net.TCPAddr).AddrPort().Addr())}
	c.touch()
	if loser := l.admit(c); loser != nil {
		_ = loser.Close()
	}
	return c, nil
}

// admit returns the connection that must make way, if any.
func (l *listener) admit(c *conn) (loser *conn) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.count >= l.most {
		held := 0
		for _, conns := range l.open {
			for each := range conns {
				if len(conns) > held || (len(conns) == held && each.active.Load() < loser.active.Load()) {
					loser, held = each, len(conns)
				}
			}
		}
		if time.Since(l.warned) > time.Minute {
			l.warned = time.Now()
			l.log.Warn("too many connections; closing the quietest", "address", l.Addr(), "limit", l.most)
		}
	}
	if l.open[c.client] == nil {
		l.open[c.client] = map[*conn]bool{}
	}
	l.open[c.client][c] = true
	l.count++
	return loser
}

func (l *listener) forget(c *conn) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if conns := l.open[c.client]; conns[c] {
		l.count--
		if delete(conns, c); len(conns) == 0 {
			delete(l.open, c.client)
		}
	}
}

type conn struct {
	*net.TCPConn
	listener *listener
	client   netip.Prefix
	active   atomic.Int64 // the listener's turn at which it last did something
}

func (c *conn) touch() { c.active.Store(c.listener.turns.Add(1)) }

// Read counts an upload as activity, but not a request that drips in.
func (c *conn) Read(p []byte) (int, error) {
	const packet = 512
	n, err := c.TCPConn.Read(p)
	if n >= packet {
		c.touch()
	}
	return n, err
}

func (c *conn) Write(p []byte) (int, error) {
	c.touch()
	return c.TCPConn.Write(p)
}

func (c *conn) Close() error {
	c.listener.forget(c)
	return c.TCPConn.Close()
}
