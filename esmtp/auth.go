package esmtp

import (
	"time"

	"github.com/emersion/go-sasl"

	"cmmail/internal/network/connlimit"
)

const (
	maxFailedLogins  = 3 // on one connection
	failedLoginDelay = time.Second
	maxLoggedUser    = 100 // the bytes of a user name that go to the log
)

// authMechanisms returns the mechanisms to offer in the reply to EHLO.
func (s *session) authMechanisms() []string {
	if s.server.Login == nil || !s.conn.peer.TLS {
		return nil
	}
	return []string{sasl.Plain, sasl.Login}
}

// beginAuth returns the exchange that follows an AUTH command.
func (s *session) beginAuth(mechanism string) (sasl.Server, error) {
	switch {
	case s.server.Login == nil:
		return nil, s.refuse(Errorf(502, "5.5.1", "There is no AUTH on this port"))
	case !s.conn.peer.TLS:
		return nil, s.refuse(Errorf(538, "5.7.11", "Use STARTTLS before AUTH"))
	case mechanism == sasl.Login:
		return &loginExchange{login: s.login}, nil
	case mechanism == sasl.Plain:
		return sasl.NewPlainServer(s.loginPlain), nil
	}
	return nil, s.refuse(Errorf(504, "5.5.4", "Use AUTH PLAIN or AUTH LOGIN"))
}

func (s *session) loginPlain(actAs, user, password string) error {
	if actAs != "" && actAs != user {
		return s.refuse(Errorf(535, "5.7.8", "One user cannot act for another"))
	}
	return s.login(user, password)
}

// login checks a password. If it is right, the connection belongs to that user.
func (s *session) login(user, password string) error {
	s.peer = s.conn.peer
	client := connlimit.Client(s.peer.Remote.Addr())
	if s.server.Throttle.locked(client) {
		s.conn.ended = true
		return s.refuse(Errorf(421, "4.7.0", "Too many failed logins from your address, try again in a minute"))
	}

	name, err := s.server.Login(s.ctx, user, password)
	if err != nil {
		return s.refuse(&Error{Code: 454, Status: "4.7.0", Text: "Passwords cannot be checked just now", Cause: err})
	}
	if name != "" {
		s.conn.peer.User = name
		return nil
	}

	s.server.Log.Warn("login failed", "client", s.peer.Remote.Addr(), "user", oneLine(user, maxLoggedUser))
	s.server.Throttle.fail(client)
	s.failedLogins++
	if s.failedLogins >= maxFailedLogins {
		s.conn.ended = true
	}
	select {
	case <-time.After(failedLoginDelay):
	case <-s.ctx.Done():
	}
	return s.refuse(Errorf(535, "5.7.8", "Wrong user name or password"))
}

// A loginExchange is the server's side of AUTH LOGIN, which Outlook uses and go-sasl lacks.
type loginExchange struct {
	login func(user, password string) error
	user  []byte // nil until the client has given it
}

func (e *loginExchange) Next(response []byte) (challenge []byte, done bool, err error) {
	switch {
	case e.user != nil:
		return nil, true, e.login(string(e.user), string(response))
	case response == nil:
		return []byte("Username:"), false, nil
	}
	e.user = response
	return []byte("Password:"), false, nil
}
