package integration

import (
	"strings"
	"testing"
	"time"

	"cmmail/internal/testenv"
)

func TestMXSaysCMAWAREOnBothSidesOfSTARTTLS(t *testing.T) {
	t.Parallel()
	c := dialSMTP(t, startSystem(t).mx)
	wantContains(t, c.command("EHLO again.test", "250"), "\nCMAWARE\n", "\nSTARTTLS\n", "\nSIZE 100000000")
	c.command("MAIL FROM:<x@elsewhere.test>", "250")
	// What was sent in the clear behind STARTTLS must not count afterwards.
	c.write("STARTTLS\r\nQUIT")
	c.expect("220")
	c.upgrade()
	c.command("RCPT TO:<b@sender.test>", "502")
	c.command("MAIL FROM:<x@elsewhere.test>", "503")
	keywords := c.command("EHLO again.test", "250")
	wantContains(t, keywords, "\nCMAWARE\n")
	if strings.Contains(keywords, "STARTTLS") || strings.Contains(keywords, "AUTH") {
		t.Errorf("under TLS it offers %q", keywords)
	}
}

func TestNoRoleIsAnOpenRelay(t *testing.T) {
	t.Parallel()
	s := startSystem(t)

	mx := dialSMTP(t, s.mx)
	mx.envelope("a@sender.test", "Postmaster", "b@SENDER.test")
	for _, rcpt := range []string{
		"b@plain.test",
		"b%plain.test@sender.test",
		"plain.test!b@sender.test",
		`"b@plain.test"@sender.test`,
		"@sender.test:b@plain.test",
		"b@[127.0.0.1]",
		"b@sub.sender.test",
	} {
		mx.command("RCPT TO:<"+rcpt+">", "550 5.7.1")
	}

	submission := dialSMTP(t, s.submission)
	submission.command("MAIL FROM:<a@sender.test>", "530")
	submission.startTLS()
	submission.command("MAIL FROM:<a@sender.test>", "530")

	mx.conn.Close() // or the server would wait for its mail
	s.stop()
	s.configure("smtp.listen = [{address = '" + s.filter + "', networks = ['127.0.0.1']}]")
	s.start()
	dialFrom(t, "127.0.0.9", s.filter).expect("554 5.7.1")
	dialSMTP(t, s.filter)
}

func TestRecipientsAreCheckedWithTheNextHop(t *testing.T) {
	t.Parallel()
	s := startSystem(t, "incoming.quota = '250KB'")

	s.relay.advertise("SIZE 50000")
	s.relay.on(replies(map[string]string{
		"RCPT TO:<nobody@sender.test>": "550 5.1.1 unknown",
		"RCPT TO:<full@sender.test>":   "452 4.2.2 full",
	}))

	c := dialSMTP(t, s.mx)
	c.envelope("x@elsewhere.test", "b@sender.test")
	c.command("RCPT TO:<nobody@sender.test>", "550 5.1.1")
	c.command("RCPT TO:<full@sender.test>", "452 4.2.2")
	wantContains(t, c.data(mailWith(clip[4:])), "552 5.3.4", "50 KB")
	wantContains(t, sendMail(t, s.mx, "x@elsewhere.test", mailWith(clip), "b@sender.test"), "250 ")
	another := mailWith(testenv.WAV(200_000, 2))
	wantContains(t, sendMail(t, s.mx, "x@elsewhere.test", another, "b@sender.test", "c@sender.test"), "552 5.3.4")

	s.drain()
	if len(s.list()) != 1 || s.relay.count() != 1 {
		t.Error("mail that was refused left something")
	}

	s.relay.down()
	c.envelope("x@elsewhere.test")
	c.command("RCPT TO:<b@sender.test>", "451")
}

func TestMediaThatDoesNotFitStaysAttached(t *testing.T) {
	t.Parallel()
	s := startSystem(t, "store.quota = '300KB'", "incoming.lifetime = '400d'")

	// What b has sent does not count against the room for what b receives.
	wantContains(t, sendMail(t, s.filter, "b@sender.test", mailWith(testenv.WAV(200_000, 9)), "x@plain.test"), "250 ")

	receive := func(content []byte, to ...string) {
		wantContains(t, sendMail(t, s.mx, "x@elsewhere.test", mailWith(content), to...), "250 ")
		s.drain()
	}
	second := testenv.WAV(200_000, 2)
	third := testenv.WAV(200_000, 3)
	receive(clip, "b@sender.test")
	receive(second, "b@sender.test", "c@sender.test")
	receive(third, "b@sender.test", "c@sender.test")
	b := s.relay.to("b@sender.test")
	c := s.relay.to("c@sender.test")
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
	s := startSystem(t, "incoming.max_size = '100KB'",
		`incoming.allow = {"B@sender.test" = ["friend@else.test"], "sender.test" = ["partner.test"]}`)

	for _, c := range []struct{ from, to, want string }{
		{from: "Friend+x@else.test", to: "b+y@sender.test", want: "250"},
		{from: "any@partner.test", to: "c@sender.test", want: "250"},
		{from: "friend@else.test", to: "c@sender.test", want: "552 5.3.4"},
		{from: "other@else.test", to: "b@sender.test", want: "552 5.3.4"},
		{from: "", to: "b@sender.test", want: "552 5.3.4"},
	} {
		wantContains(t, sendMail(t, s.mx, c.from, mailWith(clip), c.to), c.want)
	}

	c := dialSMTP(t, s.mx)
	wantContains(t, c.command("MAIL FROM:<other@else.test> SIZE=200000", "552"), "100 KB")
	c.command("MAIL FROM:<friend@else.test> SIZE=200000", "250")
	c.command("RCPT TO:<b@sender.test>", "250")
	c.command("RCPT TO:<c@sender.test>", "552")
	c.command("RSET", "250")
	c.envelope("friend@else.test", "b@sender.test")
	c.command("RCPT TO:<c@sender.test>", "452")
}
