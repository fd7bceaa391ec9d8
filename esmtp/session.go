package esmtp

import (
	"context"
	"errors"
	"io"
	"log/slog"
	"sync"
)

// statusTooLarge is the RFC 3463 status of a message that exceeds a size limit.
const statusTooLarge = "5.3.4"

// errAbandoned is for a chunked message whose transaction ended before its last chunk.
var errAbandoned = errors.New("the transaction was abandoned")

// A session decides the server's replies on one connection, with the help of the Handler.
type session struct {
	ctx    context.Context
	server *Server
	conn   *serverConn

	failedLogins int

	// After BDAT, message runs on a goroutine of its own. It holds mu throughout, which makes
	// reset wait for the handler.
	mu  sync.Mutex
	env *Envelope // nil outside a transaction
	// recipientText is the size of the addresses in env.Recipients.
	recipientText int
	peer          Peer // as it was at the last MAIL or AUTH
}

func newSession(ctx context.Context, conn *serverConn) *session {
	return &session{ctx: ctx, server: conn.server, conn: conn, peer: conn.peer}
}

// mail begins a transaction.
func (s *session) mail(env *Envelope, validAddress bool) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.peer = s.conn.peer

	needsLogin := s.server.Login != nil
	switch {
	case s.env != nil:
		return s.refuse(Errorf(503, "5.5.1", "A sender has been given already"))
	case s.peer.Hello == "":
		return s.refuse(Errorf(503, "5.5.1", "Say EHLO again after STARTTLS"))
	case needsLogin && !s.peer.TLS:
		return s.refuse(Errorf(530, "5.7.0", "Use STARTTLS and log in first"))
	case needsLogin && s.peer.User == "":
		return s.refuse(Errorf(530, "5.7.0", "Log in first"))
	case !validAddress:
		return s.refuse(Errorf(553, "5.1.7", "The sender's address is malformed or too long"))
	case env.Size > s.server.MaxSize:
		return s.refuse(s.server.tooLarge())
	}

	if err := s.server.Handler.Sender(s.ctx, s.peer, env); err != nil {
		return s.refuse(err)
	}
	s.env = env
	s.recipientText = 0
	s.conn.setInTransaction(true)
	return nil
}

// rcpt adds a recipient to the transaction.
func (s *session) rcpt(rcpt Recipient, validAddress bool) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if !validAddress {
		return s.refuse(Errorf(553, "5.1.3", "The recipient's address is malformed or too long"))
	}
	if s.recipientText >= maxRecipientText {
		return s.refuse(Errorf(452, "4.5.3", "Too many long addresses: send to the others in another transaction"))
	}
	if err := s.server.Handler.Recipient(s.ctx, s.peer, s.env, &rcpt); err != nil {
		return s.refuse(err)
	}
	s.env.Recipients = append(s.env.Recipients, rcpt)
	s.recipientText += len(rcpt.Address) + len(rcpt.Original)
	return nil
}

// message passes a message to the handler, and returns its queue ID.
func (s *session) message(r io.Reader, chunked bool) (string, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.env == nil {
		return "", errAbandoned
	}

	body := &limitedBody{r: r, left: s.server.MaxSize, tooLarge: s.server.tooLarge()}
	id, err := s.server.Handler.Message(s.ctx, s.peer, s.env, body)
	if err != nil {
		return "", s.refuseMessage(err, body, chunked)
	}
	s.conn.counter.accepted.Store(true)
	return id, nil
}

// refuseMessage returns the reply to a message that the handler failed with err.
func (s *session) refuseMessage(err error, body *limitedBody, chunked bool) error {
	// The reply to DATA belongs after the final dot. Only a message that is too large, and so
	// may never end, is answered at once.
	if !chunked && body.readErr == nil && !isTooLarge(err) {
		_, _ = io.Copy(io.Discard, body) // a failure shows in body.readErr
	}
	if body.readErr == nil {
		return s.refuse(err)
	}

	// Without its final dot, the rest of a message cannot be told from commands.
	if !chunked {
		s.conn.ended = true
	}
	return s.refuse(incomplete(body.readErr))
}

func isTooLarge(err error) bool {
	refusal, ok := errors.AsType[*Error](err)
	return ok && refusal.Status == statusTooLarge
}

// reset ends the transaction, if there is one.
func (s *session) reset() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.env = nil
	s.conn.setInTransaction(false)
}

// refuse logs err, and returns the *Error to reply with. An error of any other type becomes a
// temporary failure, and its text is kept from the client.
func (s *session) refuse(err error) error {
	level := slog.LevelInfo
	refusal, ok := errors.AsType[*Error](err)
	if !ok {
		level = slog.LevelError
		refusal = &Error{Code: 451, Status: "4.3.0", Text: "A local fault, try again later", Cause: err}
	}

	attrs := []any{"client", s.peer.Remote.Addr()}
	if s.env != nil {
		attrs = append(attrs, "from", s.env.From)
	}
	s.server.logRefusal(level, refusal, attrs...)
	return refusal
}

// A limitedBody limits the size of a message, and notes whether the client broke off.
type limitedBody struct {
	r        io.Reader
	left     int64 // bytes; negative once the limit is exceeded
	tooLarge error // what Read returns from then on
	readErr  error // why r failed, if it did
}

func (b *limitedBody) Read(p []byte) (int, error) {
	if b.left < 0 {
		return 0, b.tooLarge
	}
	n, err := b.r.Read(p)
	b.left -= int64(n)
	if b.left < 0 {
		return 0, b.tooLarge
	}
	if err != nil && !errors.Is(err, io.EOF) {
		b.readErr = err
	}
	return n, err
}
