package imap

import (
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"log"
	"net"
	"strings"
	"testing"

	"github.com/emersion/go-imap/v2"
	"github.com/emersion/go-imap/v2/imapserver"
	"github.com/emersion/go-imap/v2/imapserver/imapmemserver"
	"github.com/emersion/go-sasl"

	"cmmail/internal/app/config"
	"cmmail/internal/testenv"
)

const (
	alice          = "alice@sender.test"
	alicePassword  = "her password"
	master         = "master"
	masterPassword = "its password"
)

// A masterSession lets the master user log in as Alice, which the in-memory server alone does not.
type masterSession struct {
	imapserver.Session
}

func (masterSession) AuthenticateMechanisms() []string {
	return []string{sasl.Plain}
}

func (s masterSession) Authenticate(string) (sasl.Server, error) {
	return sasl.NewPlainServer(func(identity, user, password string) error {
		if user != master || password != masterPassword {
			return imapserver.ErrAuthFailed
		}
		return s.Login(identity, alicePassword)
	}), nil
}

// startServer runs an in-memory server on loopback, whose one user has an empty inbox.
func startServer(t *testing.T, extensions ...imap.Cap) (Server, *imapmemserver.User) {
	t.Helper()
	user := imapmemserver.NewUser(alice, alicePassword)
	testenv.Check(t, user.Create(Inbox, nil))
	mailboxes := imapmemserver.New()
	mailboxes.AddUser(user)

	caps := imap.CapSet{imap.CapIMAP4rev1: {}}
	for _, extension := range extensions {
		caps[extension] = struct{}{}
	}
	server := imapserver.New(&imapserver.Options{
		NewSession: func(*imapserver.Conn) (imapserver.Session, *imapserver.GreetingData, error) {
			return masterSession{Session: mailboxes.NewSession()}, nil, nil
		},
		Caps:         caps,
		InsecureAuth: true,
		Logger:       log.New(io.Discard, "", 0),
	})
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	testenv.Check(t, err)
	go server.Serve(listener)
	t.Cleanup(func() { server.Close() })

	return Server{IMAPServer: config.IMAPServer{Address: listener.Addr().String()}, TLS: &tls.Config{}}, user
}

func TestCheckPassword(t *testing.T) {
	server, _ := startServer(t)
	if err := server.CheckPassword(t.Context(), alice, alicePassword); err != nil {
		t.Errorf("the right password: %v", err)
	}
	if err := server.CheckPassword(t.Context(), alice, "guess"); !errors.Is(err, ErrWrongPassword) {
		t.Errorf("a wrong password: got %v", err)
	}
}

func TestOpenNeedsTheMasterPassword(t *testing.T) {
	server, _ := startServer(t)
	if _, err := server.Open(t.Context(), alice, master, "guess"); !errors.Is(err, ErrWrongPassword) {
		t.Errorf("got %v, want ErrWrongPassword", err)
	}
}

func TestFailedHandshakeIsNotAWrongPassword(t *testing.T) {
	server, _ := startServer(t)
	server.ImplicitTLS = true
	err := server.CheckPassword(t.Context(), alice, alicePassword)
	if !strings.HasPrefix(fmt.Sprint(err), "IMAP server "+server.Address) || errors.Is(err, ErrWrongPassword) {
		t.Errorf("got %v from a server without TLS", err)
	}
}

func TestWhichFailuresAreRefusals(t *testing.T) {
	no := func(code imap.ResponseCode) error { return &imap.Error{Type: imap.StatusResponseTypeNo, Code: code} }
	tests := []struct {
		err  error
		want bool
	}{
		{no(""), true},
		{no(imap.ResponseCodeAuthenticationFailed), true},
		{no(imap.ResponseCodeAuthorizationFailed), true},
		{no(imap.ResponseCodeExpired), true},
		{no(imap.ResponseCodeUnavailable), false},
		{no(imap.ResponseCodePrivacyRequired), false},
		{&imap.Error{Type: imap.StatusResponseTypeBad}, false},
		{io.ErrUnexpectedEOF, false},
	}
	for _, test := range tests {
		if got := isRefusal(test.err); got != test.want {
			t.Errorf("isRefusal(%v) = %v, want %v", test.err, got, test.want)
		}
	}
}
