package connlimit

import (
	"log/slog"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"
)

const (
	// minActiveRead is the smallest read, in bytes, that counts as activity. An upload reaches it.
	// A request that is sent a few bytes at a time does not.
	minActiveRead = 512

	warningInterval = time.Minute
)

// Connections keeps at most limit of a TCP listener's connections open. To make room for another, it
// closes the longest idle connection of the client that has the most.
//
// Refusing the new connection would let idle ones shut everyone out. A limit for each client would
// hit the proxy that all viewers may be behind.
func Connections(l net.Listener, limit int, log *slog.Logger) net.Listener {
	return &listener{Listener: l, limit: limit, log: log, byClient: map[netip.Prefix]map[*conn]bool{}}
}

type listener struct {
	net.Listener
	limit int
	log   *slog.Logger
	clock atomic.Int64 // a logical clock, which advances whenever a connection is active

	mu          sync.Mutex
	byClient    map[netip.Prefix]map[*conn]bool
	count       int
	lastWarning time.Time
}

func (l *listener) Accept() (net.Conn, error) {
	accepted, err := l.Listener.Accept()
	if err != nil {
		return nil, err
	}
	peer := accepted.RemoteAddr().(*net.TCPAddr).AddrPort().Addr()
	c := &conn{TCPConn: accepted.(*net.TCPConn), listener: l, client: Client(peer)}
	c.markActive()
	if evicted := l.add(c); evicted != nil {
		_ = evicted.Close()
	}
	return c, nil
}

// add registers c. At the limit it returns another connection, which the caller must close.
func (l *listener) add(c *conn) (evicted *conn) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.count >= l.limit {
		evicted = l.chooseEviction()
		if time.Since(l.lastWarning) > warningInterval {
			l.lastWarning = time.Now()
			l.log.Warn("too many connections; closing the quietest", "address", l.Addr(), "limit", l.limit)
		}
	}

	if l.byClient[c.client] == nil {
		l.byClient[c.client] = map[*conn]bool{}
	}
	l.byClient[c.client][c] = true
	l.count++
	return evicted
}

// chooseEviction returns the longest idle connection of the clients that have the most. The caller holds l.mu.
func (l *listener) chooseEviction() *conn {
	var chosen *conn
	most := 0
	for _, conns := range l.byClient {
		if len(conns) < most {
			continue
		}
		for c := range conns {
			if len(conns) > most || c.lastActive.Load() < chosen.lastActive.Load() {
				chosen = c
				most = len(conns)
			}
		}
	}
	return chosen
}

// remove may be called twice: an evicted connection is closed by its server too.
func (l *listener) remove(c *conn) {
	l.mu.Lock()
	defer l.mu.Unlock()
	conns := l.byClient[c.client]
	if !conns[c] {
		return
	}
	l.count--
	delete(conns, c)
	if len(conns) == 0 {
		delete(l.byClient, c.client)
	}
}

type conn struct {
	*net.TCPConn
	listener   *listener
	client     netip.Prefix
	lastActive atomic.Int64 // by the listener's clock
}

func (c *conn) markActive() {
	c.lastActive.Store(c.listener.clock.Add(1))
}

func (c *conn) Read(p []byte) (int, error) {
	n, err := c.TCPConn.Read(p)
	if n >= minActiveRead {
		c.markActive()
	}
	return n, err
}

func (c *conn) Write(p []byte) (int, error) {
	c.markActive()
	return c.TCPConn.Write(p)
}

func (c *conn) Close() error {
	c.listener.remove(c)
	return c.TCPConn.Close()
}
