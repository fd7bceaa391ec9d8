package smtpauth

import (
	"net"
	"strings"
	"testing"

	"github.com/emersion/go-imap/v2/imapserver"
	"github.com/emersion/go-imap/v2/imapserver/imapmemserver"

	"cmmail/internal/app/config"
	"cmmail/internal/testenv"
)

func newConfig() *config.Config {
	return &config.Config{LocalDomains: []config.Domain{"sender.test", "second.test"}}
}

func newChecker(t *testing.T, cfg *config.Config) *Checker {
	t.Helper()
	checker, err := NewChecker(cfg)
	testenv.Check(t, err)
	return checker
}

// A loginTest has an empty want if the login is to be refused.
type loginTest struct {
	login, password, want string
}

func checkLogins(t *testing.T, checker *Checker, tests []loginTest) {
	t.Helper()
	for _, test := range tests {
		got, err := checker.Login(t.Context(), test.login, test.password)
		if got != test.want || err != nil {
			t.Errorf("Login(%q, %q) = %q, %v, want %q", test.login, test.password, got, err, test.want)
		}
	}
}

func TestName(t *testing.T) {
	// An empty result stands for an error.
	tests := map[string]string{
		"Alice":                alice,
		"Alice@SENDER.test":    alice,
		"bob@second.test":      "bob@second.test",
		"+15551234":            "+15551234@sender.test",
		"alice+tag":            "",
		"alice@elsewhere.test": "",
		"":                     "",
		"a b":                  "",
		"a:b":                  "",
		"a\nb":                 "",
		`"alice"`:              "",
		"alice@x@sender.test":  "",
	}
	for login, want := range tests {
		got, err := Name(newConfig(), login)
		if got != want || (err != nil) != (want == "") {
			t.Errorf("Name(%q) = %q, %v, want %q", login, got, err, want)
		}
	}
}

func TestLoginByFile(t *testing.T) {
	cfg := newConfig()
	lines := alice + ":" + cheapHash(t, "secret") + "\nempty@sender.test:" + cheapHash(t, "")
	cfg.Auth.UsersFile = string(writeUsers(t, lines))

	checkLogins(t, newChecker(t, cfg), []loginTest{
		{login: "Alice", password: "secret", want: alice},
		{login: alice, password: "secret", want: alice},
		{login: alice, password: "Secret"},
		{login: "alice+tag", password: "secret"},
		{login: "alice@second.test", password: "secret"},
		{login: "empty", password: ""},
	})
}

func TestDamagedHashIsAnErrorThatNamesItsLine(t *testing.T) {
	cfg := newConfig()
	cfg.Auth.UsersFile = string(writeUsers(t, "# Staff\n"+alice+":secret\n"))
	user, err := newChecker(t, cfg).Login(t.Context(), alice, "secret")
	if user != "" || err == nil || !strings.Contains(err.Error(), "users:2: ") {
		t.Errorf("got %q, %v", user, err)
	}
}

// startIMAP runs an in-memory server on loopback, whose users all have the password "secret". It returns a
// configuration that asks it.
func startIMAP(t *testing.T, users ...string) *config.Config {
	t.Helper()
	mailboxes := imapmemserver.New()
	for _, user := range users {
		mailboxes.AddUser(imapmemserver.NewUser(user, "secret"))
	}
	server := imapserver.New(&imapserver.Options{
		NewSession: func(*imapserver.Conn) (imapserver.Session, *imapserver.GreetingData, error) {
			return mailboxes.NewSession(), nil, nil
		},
		InsecureAuth: true,
	})
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	testenv.Check(t, err)
	go server.Serve(listener)
	t.Cleanup(func() { server.Close() })

	cfg := newConfig()
	cfg.Auth.Method = "imap"
	cfg.IMAP.Server.Address = listener.Addr().String()
	return cfg
}

func TestLoginByIMAP(t *testing.T) {
	cfg := startIMAP(t, alice, "bob", "eve@elsewhere.test")
	checkLogins(t, newChecker(t, cfg), []loginTest{
		{login: alice, password: "secret", want: alice},
		{login: "alice", password: "secret", want: alice},
		{login: "bob", password: "secret", want: "bob@sender.test"},
		{login: "bob@second.test", password: "secret"},
		{login: "alice", password: "guess"},
		{login: "eve@elsewhere.test", password: "secret"},
	})
}

func TestUnusableIMAPServerIsAnError(t *testing.T) {
	cfg := startIMAP(t, alice)
	cfg.IMAP.Server.ImplicitTLS = true // The server has no TLS.
	if user, err := newChecker(t, cfg).Login(t.Context(), alice, "secret"); user != "" || err == nil {
		t.Errorf("got %q, %v", user, err)
	}
}
