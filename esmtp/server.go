package esmtp

import (
	"context"
	"crypto/tls"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/emersion/go-smtp"

	"cmmail/internal/network/connlimit"
	"cmmail/internal/text/units"
)

// A Handler decides on each step of a transaction. An [*Error] is the reply; any
// other error is logged and answered with 451.
type Handler interface {
	Sender(ctx context.Context, peer Peer, env *Envelope) error
	// Recipient sees the envelope before rcpt joins it, and may rewrite rcpt.
	Recipient(ctx context.Context, peer Peer, env *Envelope, rcpt *Recipient) error
	// Message returns a queue id once the message is safe.
	Message(ctx context.Context, peer Peer, env *Envelope, r io.Reader) (id string, err error)
}

// A Server serves one listener. Every limit must be set.
type Server struct {
	Hostname string
	Handler  Handler
	Log      *slog.Logger
	// Refused, if set, hears of each connection, sender, recipient, message or login that is turned away.
	Refused func(*Error)
	// CMAware advertises CMAWARE.
	CMAware bool

	// TLS enables STARTTLS, or with ImplicitTLS is used from the first byte.
	TLS         *tls.Config
	ImplicitTLS bool
	// Login, if set, makes AUTH a must. It returns the name that the user goes by,
	// or "" if the password is wrong. AUTH is offered under TLS only, and needs Throttle.
	Login    func(ctx context.Context, user, password string) (string, error)
	Throttle *Throttle
	// Networks, if set, are the only ones that may connect.
	Networks []netip.Prefix

	MaxSize        int64
	MaxRecipients  int
	MaxConnections int
	MaxPerClient   int
	Timeout        time.Duration
}

// grace is how long transactions may go on after the server is told to stop.
const grace = time.Minute

// Serve runs until ctx ends. It then finishes the transactions in flight, and
// returns when no handler is running.
func (s *Server) Serve(ctx context.Context, l net.Listener) error {
	sessions, abort := context.WithCancel(context.WithoutCancel(ctx))
	defer abort()
	inner := smtp.NewServer(smtp.BackendFunc(func(c *smtp.Conn) (smtp.Session, error) {
		w := c.Conn().(*wire)
		return &session{ctx: sessions, server: s, wire: w, peer: w.client()}, nil
	}))
	inner.Domain, inner.MaxRecipients = s.Hostname, s.MaxRecipients
	inner.EnableSMTPUTF8, inner.EnableDSN = true, true
	inner.ErrorLog = slog.NewLogLogger(s.Log.Handler(), slog.LevelWarn)
	inner.MaxLineLength, inner.AllowInsecureAuth = 0, true // the wire sees to both

	g := &gate{Listener: l, server: s, open: map[*wire]bool{}, perClient: map[netip.Prefix]int{}}
	defer context.AfterFunc(ctx, func() { _ = l.Close() })()
	err := inner.Serve(g)
	if ctx.Err() != nil {
		err = nil
	}
	g.each((*wire).stop)
	defer time.AfterFunc(grace, func() {
		abort()
		g.each(func(w *wire) { _ = w.socket.Close() })
	}).Stop()
	_ = inner.Shutdown(context.WithoutCancel(ctx)) // only reports that l is closed
	return err
}

func (s *Server) tooLarge() *Error {
	return Errorf(552, "5.3.4", "The message is larger than the size limit of %s", units.Limit(s.MaxSize))
}

func (s *Server) noteRefusal(level slog.Level, refusal *Error, attrs ...any) {
	attrs = append(attrs, "reply", refusal.Reply())
	if refusal.Cause != nil {
		attrs = append(attrs, "error", refusal.Cause)
	}
	s.Log.Log(context.Background(), level, "refused", attrs...)
	if s.Refused != nil {
		s.Refused(refusal)
	}
}

// A gate admits connections.
type gate struct {
	net.Listener
	server *Server

	mu        sync.Mutex
	open      map[*wire]bool
	perClient map[netip.Prefix]int
}

func (g *gate) Accept() (net.Conn, error) {
	for {
		conn, err := g.Listener.Accept()
		if err != nil {
			return nil, err
		}
		w, refusal := g.admit(conn)
		if refusal == nil {
			return w, nil
		}
		g.server.noteRefusal(slog.LevelWarn, refusal, "client", addrPort(conn.RemoteAddr()).Addr())
		if !g.server.ImplicitTLS {
			fmt.Fprintf(conn, "%s\r\n", refusal.Reply()) // a new socket takes one line at once
		}
		_ = conn.Close()
	}
}

func (g *gate) admit(conn net.Conn) (*wire, *Error) {
	s, addr := g.server, addrPort(conn.RemoteAddr()).Addr()
	client := connlimit.Client(addr)
	g.mu.Lock()
	defer g.mu.Unlock()
	switch {
	case s.Networks != nil && !slices.ContainsFunc(s.Networks, func(n netip.Prefix) bool { return n.Contains(addr) }):
		return nil, Errorf(554, "5.7.1", "%s is not among the networks that may use this port", addr)
	case len(g.open) >= s.MaxConnections:
		return nil, Errorf(421, "4.3.2", "Too many connections (the limit is %d), try again shortly", s.MaxConnections)
	case g.perClient[client] >= s.MaxPerClient:
		return nil, Errorf(421, "4.7.0", "Too many connections from your address (the limit is %d)", s.MaxPerClient)
	}
	var w *wire
	w = newWire(conn, s, func() {
		g.mu.Lock()
		defer g.mu.Unlock()
		delete(g.open, w)
		if g.perClient[client]--; g.perClient[client] == 0 {
			delete(g.perClient, client)
		}
	})
	g.open[w] = true
	g.perClient[client]++
	return w, nil
}

func (g *gate) each(do func(*wire)) {
	g.mu.Lock()
	defer g.mu.Unlock()
	for w := range g.open {
		do(w)
	}
}

func addrPort(addr net.Addr) netip.AddrPort {
	parsed, _ := netip.ParseAddrPort(addr.String())
	return netip.AddrPortFrom(parsed.Addr().Unmap().WithZone(""), parsed.Port())
}
