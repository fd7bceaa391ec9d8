package integration

import (
	"fmt"
	"regexp"
	"strings"
	"testing"
)

func TestExtensions(t *testing.T) {
	t.Parallel()
	s := startSystem(t)

	s.relay.advertise("SMTPUTF8")
	c := dialSMTP(t, s.filter)
	keywords := c.command("EHLO again.test", "250 mail.sender.test\n")
	wantContains(t, keywords, "\nSIZE 2147483648", "\n8BITMIME", "\nSMTPUTF8", "\nPIPELINING", "\nCHUNKING")
	if strings.Contains(keywords, "CMAWARE") {
		t.Error("a filter says CMAWARE")
	}

	mail := mailWith(clip)
	c.write("MAIL FROM:<jörg@sender.test> SMTPUTF8 BODY=8BITMIME\r\nRCPT TO:<\"b c\"@plain.test>\r\n" +
		"BDAT 999\r\n" + mail[:999] + fmt.Sprintf("BDAT %d LAST\r\n", len(mail)-999) + mail[999:] + "QUIT\r\n")
	for _, want := range []string{"250", "250", "250", "250 2.0.0 Queued as", "221"} {
		c.expect(want)
	}

	got := s.relay.wait(`"b c"@plain.test`)
	wantContains(t, got.commands, "<jörg@sender.test> SMTPUTF8")
	wantFile(t, got.link(t), clip)
}

func TestMessagesMayHaveLongLinesAndCommandsMayNot(t *testing.T) {
	t.Parallel()
	s := startSystem(t)
	mail := plainMail + strings.Repeat("x", 300_000) + "\r\n.dot\r\n.\r\nstray\r\r\n..\r\nlast\r\r\n"
	s.send(mail, "b@plain.test")
	if got := s.relay.wait("b@plain.test").withoutReceived(); got != mail {
		t.Errorf("it ends %q", got[len(got)-40:])
	}
	dialSMTP(t, s.filter).command("NOOP "+strings.Repeat("x", 20_000), "500 5.5.2")
}

func TestNoMessageCanSmuggleAnother(t *testing.T) {
	t.Parallel()
	s := startSystem(t)

	laxEnd := regexp.MustCompile(`[\r\n]\.[\r\n]`)
	ends := []string{"\n.\n", "\n.\r\n", "\r\n.\n", "\r.\r", "\r.\r\n", "\r\n.\r"}
	for i, end := range ends {
		rcpt := fmt.Sprintf("r%d@plain.test", i)
		c := dialSMTP(t, s.filter)
		c.envelope("a@sender.test", rcpt)
		c.command("DATA", "354")
		const second = "MAIL FROM:<boss@sender.test>\r\nRCPT TO:<victim@plain.test>\r\nDATA\r\nsmuggled\r\n."
		c.command(plainMail+"x"+end+second, "250")
		c.command("QUIT", "221")
		got := s.relay.wait(rcpt)
		if !strings.Contains(got.data, "smuggled") || laxEnd.MatchString(got.wire) {
			t.Errorf("%q was sent on as %q", end, got.wire)
		}
	}

	s.drain()
	if s.relay.count() != len(ends) {
		t.Errorf("%d mails arrived", s.relay.count())
	}
}
