// Package imap talks to the site's IMAP server.
package imap

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"time"

	"github.com/emersion/go-imap/v2"
	"github.com/emersion/go-imap/v2/imapclient"

	"cmmail/internal/app/config"
)

// ErrWrongPassword means that the server turned a login down.
var ErrWrongPassword = errors.New("the IMAP server refused the login")

// A Server is the site's IMAP server.
type Server struct {
	config.IMAPServer
	TLS *tls.Config
}

// dial connects, until ctx ends. Passwords go in the clear on loopback only.
func (s Server) dial(ctx context.Context) (*imapclient.Client, error) {
	conn, err := (&net.Dialer{Timeout: 30 * time.Second}).DialContext(ctx, "tcp", s.Address)
	if err != nil {
		return nil, err
	}
	context.AfterFunc(ctx, func() { _ = conn.Close() })
	opts := &imapclient.Options{TLSConfig: s.TLS.Clone()}
	opts.TLSConfig.ServerName, _, _ = net.SplitHostPort(s.Address)
	switch {
	case s.ImplicitTLS:
		return imapclient.New(tls.Client(conn, opts.TLSConfig), opts), nil
	case conn.RemoteAddr().(*net.TCPAddr).IP.IsLoopback():
		return imapclient.New(conn, opts), nil
	}
	return imapclient.NewStartTLS(conn, opts)
}

// CheckPassword logs in and out again.
func (s Server) CheckPassword(ctx context.Context, user, password string) error {
	ctx, cancel := context.WithTimeout(ctx, 45*time.Second) // Dovecot delays a failure by up to 15 s
	defer cancel()
	client, err := s.dial(ctx)
	if err != nil {
		return fmt.Errorf("IMAP server %s: %w", s.Address, err)
	}
	defer client.Close()
	if err := client.Login(user, password).Wait(); err != nil {
		return s.loginError(err)
	}
	_ = client.Logout().Wait() // the answer is known
	return nil
}

func (s Server) loginError(err error) error {
	if refusal, ok := errors.AsType[*imap.Error](err); ok && refusal.Type == imap.StatusResponseTypeNo {
		switch refusal.Code {
		case "", imap.ResponseCodeAuthenticationFailed, imap.ResponseCodeAuthorizationFailed, imap.ResponseCodeExpired:
			return ErrWrongPassword
		}
	}
	return fmt.Errorf("IMAP server %s: %w", s.Address, err)
}
