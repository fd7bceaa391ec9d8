package integration

import (
	"strings"
	"testing"
)

// plainPort25 follows the address of the site's own way in, and undoes the hostile settings for it.
const plainPort25 = ` inet n - n - - smtpd
  -o smtpd_upstream_proxy_protocol= -o smtpd_tls_wrappermode=no -o smtpd_tls_security_level=none
  -o smtpd_sasl_auth_enable=no -o smtpd_command_filter= -o content_filter= -o smtpd_proxy_filter=
  -o smtpd_discard_ehlo_keywords= -o smtpd_discard_ehlo_keyword_address_maps= -o smtpd_milter_maps=
  -o smtpd_data_restrictions= -o smtpd_client_message_rate_limit=0
`

func TestPrintedLinesWithstandAHostileMainCF(t *testing.T) {
	t.Parallel()
	s := newPostfixSite(t)
	port25 := freeAddress()
	s.master = port25 + plainPort25 + s.master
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

	wantContains(t, s.cmmta("doctor", "--postfix", s.etc),
		"ok    a probe came to cmmta by Postfix's cmmta, and back to delivery.relay", "takes a bounce")
	s.wantNoTrace()

	// Outgoing mail becomes links, and each of the site's maps and checks applies once.
	submit(mailWith(clip), "sales@sender.test", "old@plain.test")
	recipients := map[string]*sink{
		"b@sender.test":      s.mailboxes,
		"new@plain.test":     s.world,
		"archive@plain.test": s.world,
		"boss@plain.test":    s.world,
	}
	for rcpt, server := range recipients {
		got := server.wait(rcpt)
		wantFile(t, got.link(t), clip)
		if got.from != "a@sender.test" || strings.Count(got.data, "X-Checked") != 1 {
			t.Errorf("%s got from %s:\n%s", rcpt, got.from, got.data)
		}
	}
	wantContains(t, s.world.wait("new@plain.test").commands, "NOTIFY=FAILURE")
	s.drain()
	waitFor(t, "Postfix's queue", func() bool { return s.run("postqueue", "-j") == "" })
	mails := s.world.count() + s.mailboxes.count()
	if mails != len(recipients) || len(s.list()) != 1 {
		t.Errorf("%d mails went out, and %d files were stored", mails, len(s.list()))
	}

	// Incoming mail reaches its mailbox as it came, with its DSN request.
	const longAnd8Bit = "Content-Type: text/plain; charset=utf-8\r\nContent-Transfer-Encoding: 8bit\r\n\r\n"
	body := strings.Repeat("Grüße ", 300) + "\r\n"
	incoming := s.mailboxes.next("a@sender.test", func() {
		c := dialSMTP(t, port25)
		c.command("MAIL FROM:<x@elsewhere.test> BODY=8BITMIME", "250")
		c.command("RCPT TO:<a@sender.test> ORCPT=rfc822;first@elsewhere.test", "250")
		wantContains(t, c.data("MIME-Version: 1.0\r\n"+longAnd8Bit+body), "250 ")
	})
	wantContains(t, incoming.data, "Content-Transfer-Encoding: 8bit\r\n", "\r\n\r\n"+body)
	wantContains(t, incoming.commands, "ORCPT=rfc822;first@elsewhere.test")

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
