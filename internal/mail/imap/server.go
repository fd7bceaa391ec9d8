// Package imap talks to the site's IMAP server. Use [Server.CheckPassword] to verify a user's login, and [Server.Open]
// to read and change a user's mailbox as the master user.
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
	"github.com/emersion/go-sasl"

	"cmmail/internal/app/config"
)

const (
	dialTimeout = 30 * time.Second
	// loginTimeout leaves room for Dovecot, which delays a failure by up to 15 seconds.
	loginTimeout = 45 * time.Second
)

// ErrWrongPassword means that the server refused a login for good, and not because of a fault of its own.
var ErrWrongPassword = errors.New("the IMAP server refused the login")

// ErrNoMailbox means that the server knows the master user, and does not let it act for a user.
// That is the answer for an alias.
var ErrNoMailbox = errors.New("the IMAP server has no such user, or does not let the master user act for them")

// A Server is the site's IMAP server.
type Server struct {
	config.IMAPServer
	// TLS says which certificates to trust. It must not be nil.
	TLS *tls.Config
}

// CheckPassword logs in and out again.
func (s Server) CheckPassword(ctx context.Context, user, password string) error {
	ctx, cancel := context.WithTimeout(ctx, loginTimeout)
	defer cancel()
	client, err := s.dial(ctx)
	if err != nil {
		return s.serverError(err)
	}
	defer client.Close()

	if err := client.Login(user, password).Wait(); err != nil {
		return s.loginError(err)
	}
	_ = client.Logout().Wait() // The password is right, whatever happens here.
	return nil
}

// Open logs in as a master user who acts for user (RFC 4616). The session ends with ctx.
func (s Server) Open(ctx context.Context, user, master, password string) (*Session, error) {
	client, err := s.dial(ctx)
	if err != nil {
		return nil, s.serverError(err)
	}
	if err := client.Authenticate(sasl.NewPlainClient(user, master, password)); err != nil {
		_ = client.Close()
		return nil, s.masterLoginError(err)
	}
	return &Session{client: client, master: master}, nil
}

// masterLoginError tells a user without a mailbox from a fault of the master user, which concerns all users.
func (s Server) masterLoginError(err error) error {
	if response, ok := errors.AsType[*imap.Error](err); ok && response.Code == imap.ResponseCodeAuthorizationFailed {
		return ErrNoMailbox
	}
	if isRefusal(err) {
		return fmt.Errorf("%w: check imap.master_user and imap.master_password_file", ErrWrongPassword)
	}
	return s.serverError(err)
}

// dial makes a connection that is closed when ctx ends. Only on loopback may it be without TLS.
func (s Server) dial(ctx context.Context) (*imapclient.Client, error) {
	dialer := net.Dialer{Timeout: dialTimeout}
	conn, err := dialer.DialContext(ctx, "tcp", s.Address)
	if err != nil {
		return nil, err
	}
	context.AfterFunc(ctx, func() { _ = conn.Close() })

	tlsConfig := s.TLS.Clone()
	tlsConfig.ServerName, _, _ = net.SplitHostPort(s.Address)
	options := &imapclient.Options{TLSConfig: tlsConfig}
	switch {
	case s.ImplicitTLS:
		return imapclient.New(tls.Client(conn, tlsConfig), options), nil
	case conn.RemoteAddr().(*net.TCPAddr).IP.IsLoopback():
		return imapclient.New(conn, options), nil
	default:
		return imapclient.NewStartTLS(conn, options)
	}
}

func (s Server) serverError(err error) error {
	return fmt.Errorf("IMAP server %s: %w", s.Address, err)
}

func (s Server) loginError(err error) error {
	if isRefusal(err) {
		return ErrWrongPassword
	}
	return s.serverError(err)
}

// isRefusal reports whether a failed login is about the credentials (RFC 5530). Older servers give no code.
func isRefusal(err error) bool {
	response, ok := errors.AsType[*imap.Error](err)
	if !ok || response.Type != imap.StatusResponseTypeNo {
		return false
	}
	switch response.Code {
	case "", imap.ResponseCodeAuthenticationFailed, imap.ResponseCodeAuthorizationFailed, imap.ResponseCodeExpired:
		return true
	default:
		return false
	}
}
