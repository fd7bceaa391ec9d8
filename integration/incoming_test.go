package integration

import (
	"strings"
	"testing"
	"time"

	"cmmail/internal/testenv"
)

func TestMXSaysCMAWAREOnBothSidesOfSTARTTLS(t *testing.T) {
	t.Parallel()
	c := greet(t, startSystem(t).mx)
	wantAll(t, c.say("EHLO again.test", "250"), "\nCMAWARE\n", "\nSTARTTLS\n", "\nSIZE 100000000")
	c.say("MAIL FROM:<x@elsewhere.test>", "250")
	// What was sent in the clear behind STARTTLS must not count afterwards.
	c.write("STARTTLS\r\nQUIT")
	c.expect("220")
	c.upgrade()
	c.say("RCPT TO:<b@sender.test>", "502")
	c.say("MAIL FROM:<x@elsewhere.test>", "503")
	if keywords := c.say("EHLO again.test", "250"); !strings.Contains(keywords, "\nCMAWARE\n") || strings.Contains(keywords, "STARTTLS") || strings.Contains(keywords, "AUTH") {
		t.Errorf("under TLS it offers %q", keywords)
	}
}

func TestNoRoleIsAnOpenRelay(t *testing.T) {
	t.Parallel()
	s := startSystem(t)
	mx := greet(t, s.mx)
	mx.envelope("a@sender.test", "Postmaster", "b@SENDER.test")
	for _, rcpt := range []string{"b@plain.test", "b%plain.test@sender.test", "plain.test!b@sender.test", `"b@plain.test"@sender.test`, "@sender.test:b@plain.test", "b@[127.0.0.1]", "b@sub.sender.test"} {
		mx.say("RCPT TO:<"+rcpt+">", "550 5.7.1")
	}
	submission := greet(t, s.submission)
	submission.say("MAIL FROM:<a@sender.test>", "530")
	submission.startTLS()
	submission.say("MAIL FROM:<a@sender.test>", "530")

	mx.conn.Close() // or the server would wait for its mail
	s.stop()
	s.configure("smtp.listen = [{address = '" + s.filter + "', networks = ['127.0.0.1']}]")
	s.start()
	connectFrom(t, "127.0.0.9", s.filter).expect("554 5.7.1")
	greet(t, s.filter)
}

func TestRecipientsAreCheckedWithTheNextHop(t *testing.T) {
	t.Parallel()
	s := startSystem(t, "incoming.quota = '250KB'")
	s.relay.offer("SIZE 50000")
	s.relay.on(func(step string, _ letter) string {
		return map[string]string{"RCPT TO:<nobody@sender.test>": "550 5.1.1 unknown", "RCPT TO:<full@sender.test>": "452 4.2.2 full"}[step]
	})
	c := greet(t, s.mx)
	c.envelope("x@elsewhere.test", "b@sender.test")
	c.say("RCPT TO:<nobody@sender.test>", "550 5.1.1")
	c.say("RCPT TO:<full@sender.test>", "452 4.2.2")
	wantAll(t, c.data(mailWith(clip[4:])), "552 5.3.4", "50 KB")
	wantAll(t, try(t, s.mx, "x@elsewhere.test", mailWith(clip), "b@sender.test"), "250 ")
	wantAll(t, try(t, s.mx, "x@elsewhere.test", mailWith(testenv.WAV(200_000, 2)), "b@sender.test", "c@sender.test"), "552 5.3.4")
	if s.drain(); len(s.list()) != 1 || len(s.relay.received()) != 1 {
		t.Error("mail that was refused left something")
	}
	s.relay.down()
	c.envelope("x@elsewhere.test")
	c.say("RCPT TO:<b@sender.test>", "451")
}

func TestMediaThatDoesNotFitStaysAttached(t *testing.T) {
	t.Parallel()
	s := startSystem(t, "store.quota = '300KB'", "incoming.lifetime = '400d'")
	wantAll(t, try(t, s.filter, "b@sender.test", mailWith(testenv.WAV(200_000, 9)), "x@plain.test"), "250 ") // their sending counts apart
	receive := func(content []byte, to ...string) {
		wantAll(t, try(t, s.mx, "x@elsewhere.test", mailWith(content), to...), "250 ")
		s.drain()
	}
	second, third := testenv.WAV(200_000, 2), testenv.WAV(200_000, 3)
	receive(clip, "b@sender.test")
	receive(second, "b@sender.test", "c@sender.test")
	receive(third, "b@sender.test", "c@sender.test")
	b, c := s.relay.to("b@sender.test"), s.relay.to("c@sender.test")
	wantFile(t, b[0].link(t), clip)
	wantFile(t, c[0].link(t), second)
	if !b[1].holds(t, second) || !b[2].holds(t, third) || !c[1].holds(t, third) {
		t.Error("someone without room did not get the attachment")
	}
	waitFor(t, "the third file to be freed", func() bool { return len(s.files("media")) == 3 })
	if all := s.list(); len(all) != 3 || time.Until(all[2].Expires) < 399*24*time.Hour {
		t.Errorf("stored: %+v", all)
	}
}

func TestWhoMayPushBulk(t *testing.T) {
	t.Parallel()
	s := startSystem(t, "incoming.max_size = '100KB'", `incoming.allow = {"B@sender.test" = ["friend@else.test"], "sender.test" = ["partner.test"]}`)
	for _, c := range [][3]string{
		{"Friend+x@else.test", "b+y@sender.test", "250"}, {"any@partner.test", "c@sender.test", "250"},
		{"friend@else.test", "c@sender.test", "552 5.3.4"}, {"other@else.test", "b@sender.test", "552 5.3.4"}, {"", "b@sender.test", "552 5.3.4"},
	} {
		wantAll(t, try(t, s.mx, c[0], mailWith(clip), c[1]), c[2])
	}
	c := greet(t, s.mx)
	wantAll(t, c.say("MAIL FROM:<other@else.test> SIZE=200000", "552"), "100 KB")
	c.say("MAIL FROM:<friend@else.test> SIZE=200000", "250")
	c.say("RCPT TO:<b@sender.test>", "250")
	c.say("RCPT TO:<c@sender.test>", "552")
	c.say("RSET", "250")
	c.envelope("friend@else.test", "b@sender.test")
	c.say("RCPT TO:<c@sender.test>", "452")
}
