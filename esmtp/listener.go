package esmtp

import (
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"slices"
	"sync"

	"cmmail/internal/network/connlimit"
)

// A limitedListener enforces a Server's limits on connections, and keeps track of the open ones.
type limitedListener struct {
	net.Listener
	server *Server

	mu        sync.Mutex
	open      map[*serverConn]bool
	perClient map[netip.Prefix]int
}

func newLimitedListener(s *Server, l net.Listener) *limitedListener {
	return &limitedListener{
		Listener:  l,
		server:    s,
		open:      map[*serverConn]bool{},
		perClient: map[netip.Prefix]int{},
	}
}

// Accept returns the next connection that is within the limits, and turns away the others.
func (l *limitedListener) Accept() (net.Conn, error) {
	for {
		socket, err := l.Listener.Accept()
		if err != nil {
			return nil, err
		}
		addr := addrPort(socket.RemoteAddr()).Addr()
		conn, refusal := l.admit(socket, addr)
		if refusal == nil {
			return newLibraryConn(conn), nil
		}

		l.server.logRefusal(slog.LevelWarn, refusal, "client", addr)
		if !l.server.ImplicitTLS {
			// This does not block, because a new socket has room for one line.
			fmt.Fprintf(socket, "%s\r\n", refusal.Reply())
		}
		_ = socket.Close()
	}
}

func (l *limitedListener) admit(socket net.Conn, addr netip.Addr) (*serverConn, *Error) {
	s := l.server
	client := connlimit.Client(addr)

	l.mu.Lock()
	defer l.mu.Unlock()
	switch {
	case !s.allowsAddr(addr):
		return nil, Errorf(554, "5.7.1", "%s is not among the networks that may use this port", addr)
	case len(l.open) >= s.MaxConnections:
		return nil, Errorf(421, "4.3.2", "Too many connections (the limit is %d), try again shortly", s.MaxConnections)
	case l.perClient[client] >= s.MaxPerClient:
		return nil, Errorf(421, "4.7.0", "Too many connections from your address (the limit is %d)", s.MaxPerClient)
	}

	var conn *serverConn
	conn = newServerConn(s, socket, func() { l.release(conn, client) })
	l.open[conn] = true
	l.perClient[client]++
	return conn, nil
}

func (l *limitedListener) release(conn *serverConn, client netip.Prefix) {
	l.mu.Lock()
	defer l.mu.Unlock()
	delete(l.open, conn)
	l.perClient[client]--
	if l.perClient[client] == 0 {
		delete(l.perClient, client)
	}
}

func (l *limitedListener) eachConn(do func(*serverConn)) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for conn := range l.open {
		do(conn)
	}
}

func (s *Server) allowsAddr(addr netip.Addr) bool {
	if s.Networks == nil {
		return true
	}
	return slices.ContainsFunc(s.Networks, func(network netip.Prefix) bool {
		return network.Contains(addr)
	})
}

// addrPort returns an address without IPv4 mapping or zone. For one that is not IP, it is the zero value.
func addrPort(addr net.Addr) netip.AddrPort {
	parsed, _ := netip.ParseAddrPort(addr.String())
	return netip.AddrPortFrom(parsed.Addr().Unmap().WithZone(""), parsed.Port())
}
