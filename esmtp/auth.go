package esmtp

import (
	"maps"
	"net/netip"
	"sync"
	"time"

	"github.com/emersion/go-sasl"

	"cmmail/internal/network/connlimit"
)

func (s *session) AuthMechanisms() []string {
	if s.server.Login == nil || !s.wire.peer.TLS {
		return nil
	}
	return []string{sasl.Plain, sasl.Login}
}

func (s *session) Auth(mechanism string) (sasl.Server, error) {
	switch {
	case s.server.Login == nil:
		return nil, s.reply(Errorf(502, "5.5.1", "There is no AUTH on this port"))
	case !s.wire.peer.TLS:
		return nil, s.reply(Errorf(538, "5.7.11", "Use STARTTLS before AUTH"))
	case mechanism == sasl.Login:
		return &loginExchange{login: s.login}, nil
	case mechanism == sasl.Plain:
		return sasl.NewPlainServer(func(actAs, user, password string) error {
			if actAs != "" && actAs != user {
				return s.reply(Errorf(535, "5.7.8", "One user cannot act for another"))
			}
			return s.login(user, password)
		}), nil
	}
	return nil, s.reply(Errorf(504, "5.5.4", "Use AUTH PLAIN or AUTH LOGIN"))
}

func (s *session) login(user, password string) error {
	s.peer = s.wire.client()
	client := connlimit.Client(s.peer.Remote.Addr())
	if s.server.Throttle.locked(client) {
		s.wire.ended = true
		return s.reply(Errorf(421, "4.7.0", "Too many failed logins from your address, try again in a minute"))
	}
	name, err := s.server.Login(s.ctx, user, password)
	if err != nil {
		return s.reply(&Error{Code: 454, Status: "4.7.0", Text: "Passwords cannot be checked just now", Cause: err})
	}
	if name != "" {
		s.wire.peer.User = name
		return nil
	}
	s.server.Log.Warn("login failed", "client", s.peer.Remote.Addr(), "user", oneLine(user, 100))
	s.server.Throttle.fail(client)
	s.failedLogins++
	s.wire.ended = s.failedLogins >= maxFailedLogins
	select {
	case <-time.After(failedLoginDelay):
	case <-s.ctx.Done():
	}
	return s.reply(Errorf(535, "5.7.8", "Wrong user name or password"))
}

// loginExchange is AUTH LOGIN, which go-sasl has dropped and Outlook still uses.
type loginExchange struct {
	login func(user, password string) error
	user  []byte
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

// A client may fail loginBurst times, and then once every loginInterval. Users are
// never locked out by name, or anyone could lock them out.
const (
	loginBurst       = 10
	loginInterval    = time.Minute
	maxFailedLogins  = 3 // on one connection
	failedLoginDelay = time.Second
)

// A Throttle locks out clients that keep failing to log in. Servers may share one.
//
// It charges each failure one loginInterval. Guesses made in parallel are
// all charged, so they only make the wait longer.
type Throttle struct {
	mu     sync.Mutex
	paidAt map[netip.Prefix]time.Time
	swept  time.Time
}

func (t *Throttle) locked(client netip.Prefix) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	return time.Until(t.paidAt[client]) > (loginBurst-1)*loginInterval
}

func (t *Throttle) fail(client netip.Prefix) {
	t.mu.Lock()
	defer t.mu.Unlock()
	now := time.Now()
	if t.paidAt == nil {
		t.paidAt = map[netip.Prefix]time.Time{}
	}
	if now.Sub(t.swept) > loginInterval {
		maps.DeleteFunc(t.paidAt, func(_ netip.Prefix, at time.Time) bool { return at.Before(now) })
		t.swept = now
	}
	t.paidAt[client] = now.Add(max(0, t.paidAt[client].Sub(now)) + loginInterval)
}
