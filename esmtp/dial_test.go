package esmtp

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"cmmail/internal/testenv"
)

// targetOf returns the target for a server of our own.
func targetOf(l *pipeListener) Target {
	connect := func(context.Context) (net.Conn, error) { return l.dialFrom("127.0.0.1"), nil }
	return Target{Name: serverName + ":25", Hostname: "client.test", Timeout: time.Minute, Connect: connect}
}

func TestDialFallsBack(t *testing.T) {
	for name, scripts := range map[string][][]string{
		"to HELO": {{"220", "EHLO client.test", "502", "HELO client.test", "250"}},
		"to plain text, if STARTTLS is refused": {
			append(opening("STARTTLS"), "STARTTLS", "454"),
			opening("STARTTLS"),
		},
		"to plain text, if the handshake fails": {
			append(opening("STARTTLS"), "STARTTLS", "220"),
			opening("STARTTLS"),
		},
	} {
		runFake(t, name, func(t *testing.T) {
			if !mustDial(t, scripted(t, scripts...)).Usable() {
				t.Error("the connection is not usable")
			}
		})
	}
}

func TestPasswordGoesOnlyToATrustedServer(t *testing.T) {
	for name, c := range map[string]struct {
		security Security
		trusted  bool
		wantErr  string
	}{
		"STARTTLS":               {security: StartTLS, trusted: true},
		"implicit TLS":           {security: ImplicitTLS, trusted: true},
		"an unknown certificate": {security: StartTLS, wantErr: "TLS failed"},
		"opportunistic TLS":      {security: Opportunistic, trusted: true, wantErr: "will not send a password"},
		"plain text":             {security: Plaintext, trusted: true, wantErr: "will not send a password"},
	} {
		runFake(t, name, func(t *testing.T) {
			s := newTestServer(&inbox{})
			s.ImplicitTLS = c.security == ImplicitTLS
			trust := requireLogin(t, s)
			if !c.trusted {
				trust = enableTLS(t, &Server{})
			}
			l, _ := serve(t, s)
			target := targetOf(l)
			target.Security = c.security
			target.TLS = trust
			target.User = "bob"
			target.Password = "pw"

			client, err := Dial(t.Context(), target)
			if c.wantErr != "" {
				if !strings.Contains(fmt.Sprint(err), c.wantErr) {
					t.Errorf("got %v", err)
				}
				return
			}
			testenv.Check(t, err)
			defer client.Close()
			testenv.Check(t, client.Check(t.Context(), envelopeTo("b@y")))
		})
	}
}

func TestRequiredSTARTTLSDoesNotFallBack(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		target := scripted(t, opening())
		target.Security = StartTLS
		if _, err := Dial(t.Context(), target); err == nil || !strings.Contains(err.Error(), "does not offer") {
			t.Errorf("got %v", err)
		}
	})
}

func TestProxyHeaderComesFirstAndBulkNeedsRoom(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		script := append([]string{"PROXY TCP6 ::1 ::1 1025 25"}, opening("cmaware", "SIZE 100")...)
		target := scripted(t, script)
		target.Proxy = &Peer{Remote: netip.MustParseAddrPort("[::1]:1025"), Local: netip.MustParseAddrPort("[::1]:25")}
		c := mustDial(t, target)
		if !c.WantsBulk(100) || c.WantsBulk(101) {
			t.Errorf("wants 100 bytes: %t; 101 bytes: %t", c.WantsBulk(100), c.WantsBulk(101))
		}
	})
}
