package integration

import (
	"strings"
	"testing"
)

func TestPrintedLinesWithstandAHostileMainCF(t *testing.T) {
	t.Parallel()
	s := newPostfixSite(t)
	s.startPostfix(readText(t, "testdata/postfix/hostile-main.cf"))
	submit := func(mail string, to ...string) {
		c := dialFrom(t, "127.0.0.9", s.entrance)
		c.expect("220")
		c.command("EHLO client.test", "250")
		c.envelope("a@sender.test")
		for _, rcpt := range to {
			c.command("RCPT TO:<"+rcpt+"> NOTIFY=FAILURE", "250")
		}
		wantContains(t, c.data(mail), "250 ")
	}

	// The site refuses cmmta's own name as a greeting, which is no fault.
	wantContains(t, s.cmmta("doctor", "--postfix", s.etc),
		"ok    a probe came to cmmta by Postfix's cmmta, and back to delivery.relay",
		"was offered mail from an IPv6 client, and its rules refuse that probe", "takes a bounce")
	s.wantNoTrace()

	// Outgoing mail becomes links, and each of the site's maps and checks applies once.
	submit(mailWith(clip), "sales@sender.test", "old@plain.test")
	recipients := []string{"b@sender.test", "new@plain.test", "archive@plain.test", "boss@plain.test"}
	for _, rcpt := range recipients {
		got := s.world.wait(rcpt)
		wantFile(t, got.link(t), clip)
		if got.from != "a@sender.test" || strings.Count(got.data, "X-Checked") != 1 {
			t.Errorf("%s got from %s:\n%s", rcpt, got.from, got.data)
		}
	}
	wantContains(t, s.world.wait("new@plain.test").commands, "NOTIFY=FAILURE")
	s.drain()
	waitFor(t, "Postfix's queue", func() bool { return s.run("postqueue", "-j") == "" })
	if s.world.count() != len(recipients) || len(s.list()) != 1 {
		t.Errorf("%d mails went out, and %d files were stored", s.world.count(), len(s.list()))
	}

	// Incoming mail from an IPv6 client passes a Postfix that has only IPv4.
	incoming := s.world.next("b@sender.test", func() {
		wantContains(t, sendMail(t, s.mx, "x@elsewhere.test", mailWith(clip), "sales@sender.test"), "250 ")
	})
	wantContains(t, incoming.data, "[IPv6:::1]")

	// While cmmta is down, sealed mail waits.
	s.stop()
	submit(mailWith(clip, "CM-Access: sealed"), "c@plain.test")
	waitFor(t, "a deferral", func() bool {
		return strings.Contains(s.run("postqueue", "-j"), `"deferred"`) || s.fallback.connected() > 0
	})
	if s.fallback.connected() > 0 {
		t.Error("sealed mail went to the fallback relay")
	}
}
