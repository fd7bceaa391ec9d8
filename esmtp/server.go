package esmtp

import (
	"context"
	"crypto/tls"
	"io"
	"log/slog"
	"net"
	"net/netip"
	"time"

	"cmmail/internal/text/units"
)

// A Handler decides on each step of a transaction. An [*Error] is the reply; any
// other error is logged and answered with 451.
type Handler interface {
	Sender(ctx context.Context, peer Peer, env *Envelope) error
	// Recipient sees the envelope before rcpt joins it, and may rewrite rcpt.
	Recipient(ctx context.Context, peer Peer, env *Envelope, rcpt *Recipient) error
	// Message returns a queue ID once the message is stored durably.
	Message(ctx context.Context, peer Peer, env *Envelope, r io.Reader) (id string, err error)
}

// A Server serves one listener. Every limit must be set.
type Server struct {
	Hostname string
	Handler  Handler
	Log      *slog.Logger
	// Refused, if set, is called for each connection, sender, recipient, message or login that is refused.
	Refused func(*Error)
	// CMAware advertises CMAWARE.
	CMAware bool

	// TLS enables STARTTLS, or with ImplicitTLS is used from the first byte.
	TLS         *tls.Config
	ImplicitTLS bool
	// Login, if set, makes AUTH mandatory. It returns the user's canonical name,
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

// shutdownGrace is how long transactions may go on after the server is told to stop.
const shutdownGrace = time.Minute

// Serve runs until ctx ends. It then finishes the transactions in flight, and
// returns when no handler is running.
func (s *Server) Serve(ctx context.Context, l net.Listener) error {
	// Handlers outlive ctx by the grace period.
	handlerCtx, abortHandlers := context.WithCancel(context.WithoutCancel(ctx))
	defer abortHandlers()
	library := newLibraryServer(handlerCtx, s)
	listener := newLimitedListener(s, l)

	stopWatching := context.AfterFunc(ctx, func() { _ = l.Close() })
	defer stopWatching()
	err := library.Serve(listener)
	if ctx.Err() != nil {
		err = nil
	}

	listener.eachConn((*serverConn).stop)
	deadline := time.AfterFunc(shutdownGrace, func() {
		abortHandlers()
		listener.eachConn(func(c *serverConn) { _ = c.socket.Close() })
	})
	defer deadline.Stop()
	_ = library.Shutdown(context.WithoutCancel(ctx)) // its only error is that l is closed already
	return err
}

func (s *Server) tooLarge() *Error {
	return Errorf(552, statusTooLarge, "The message is larger than the size limit of %s", units.Limit(s.MaxSize))
}

// logRefusal reports a refusal to the log and to s.Refused.
func (s *Server) logRefusal(level slog.Level, refusal *Error, attrs ...any) {
	attrs = append(attrs, "reply", refusal.Reply())
	if refusal.Cause != nil {
		attrs = append(attrs, "error", refusal.Cause)
	}
	s.Log.Log(context.Background(), level, "refused", attrs...)
	if s.Refused != nil {
		s.Refused(refusal)
	}
}
