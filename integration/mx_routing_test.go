package integration

import (
	"fmt"
	"strings"
	"testing"
)

const routingZone = `
ranked.test.    MX 30 third.test.
ranked.test.    MX 10 down.test.
ranked.test.    MX 20 second.test.
down.test.      A  127.0.0.4
second.test.    A  127.0.0.2
third.test.     A  127.0.0.3
xn--bcher-kva.test. MX 10 third.test.
null.test.      MX 0 .
null.test.      A  127.0.0.2
loop.test.      MX 10 mail.sender.test.
loop.test.      MX 20 second.test.
`

// startDirect starts a system that has no relay, and sinks for second.test and third.test.
// Mail for the system's own domain, such as bounces, goes to s.relay.
func startDirect(t *testing.T) (s *system, second, third *sink) {
	p := port(freeAddress())
	second = newSinkAt(t, "127.0.0.2:"+p)
	third = newSinkAt(t, "127.0.0.3:"+p)
	s = newSystem(t)
	names := newNameServer(t, routingZone)
	s.configure("delivery.relay", routeTo("sender.test", s.relay.addr), names.setting(), "delivery.mx_port = "+p)
	s.start()
	return s, second, third
}

func TestMXRouting(t *testing.T) {
	t.Parallel()
	s, second, third := startDirect(t)
	third.advertise("STARTTLS") // The sink cannot really do TLS, so the client must fall back to plain text.
	s.send(plainMail, "b@ranked.test", "implicit@second.test", "idn@Bücher.test")
	second.wait("b@ranked.test")
	second.wait("implicit@second.test")
	third.wait("idn@xn--bcher-kva.test")

	for rcpt, status := range map[string]string{
		"x@null.test":      "5.1.10",
		"x@unknown.test":   "5.1.2",
		"x@loop.test":      "5.4.6",
		"jörg@second.test": "5.6.7",
	} {
		before := s.relay.count()
		s.send(plainMail, rcpt)
		s.drain()
		wantContains(t, s.relay.received()[before].data, "; "+rcpt+"\r\nAction: failed\r\nStatus: "+status+"\r\n")
	}

	s.send(plainMail, "x@servfail.test")
	s.waitForLog("msg=deferred")
	if second.count()+third.count() != 3 || s.relay.count() != 4 {
		t.Error("mail went where it should not")
	}
}

func TestBackupMXIsUsedWhenTheFirstTakesNoMail(t *testing.T) {
	t.Parallel()
	s, second, third := startDirect(t)
	second.on(func(step string, _ message) string {
		if strings.HasPrefix(step, "MAIL") {
			return "452 4.3.1 no room"
		}
		return ""
	})
	s.send(plainMail, "b@ranked.test", "only@second.test")
	third.wait("b@ranked.test")
	s.waitForLog("to=only@second.test reason=\"second.test answered MAIL with: 452")
}

func TestSlowDomainHoldsUpNoOtherAndConnectionsAreReused(t *testing.T) {
	t.Parallel()
	s, slow, quick := startDirect(t)
	slow.on(func(string, message) string { return hang })
	for i := range 30 {
		s.send(plainMail, "x@second.test", fmt.Sprintf("r%d@third.test", i))
	}
	waitFor(t, "the quick domain's mail", func() bool { return quick.count() == 30 })
	if quick.connected() > 15 {
		t.Errorf("30 mails took %d connections", quick.connected())
	}
	s.kill()
}

func TestConnectionThatWasClosedMeanwhileCostsNoTry(t *testing.T) {
	t.Parallel()
	s := startSystem(t)

	s.relay.on(func(step string, _ message) string {
		// The sink is locked while its script runs, so the script reads its fields directly.
		if strings.HasPrefix(step, "MAIL") && len(s.relay.messages) == 1 && s.relay.connections == 1 {
			return "421 4.4.2 too many on one connection"
		}
		return ""
	})

	s.send(mailWith(clip), "b@plain.test", "c@plain.test")
	s.drain()
	if s.relay.count() != 2 || strings.Contains(s.log(), "deferred") {
		t.Errorf("got %d mails", s.relay.count())
	}
}
