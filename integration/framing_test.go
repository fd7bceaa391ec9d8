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
	s.relay.offer("SMTPUTF8")
	c := greet(t, s.filter)
	keywords := c.say("EHLO again.test", "250 mail.sender.test\n")
	wantAll(t, keywords, "\nSIZE 2147483648", "\n8BITMIME", "\nSMTPUTF8", "\nPIPELINING", "\nCHUNKING")
	if strings.Contains(keywords, "CMAWARE") {
		t.Error("a filter says CMAWARE")
	}

	message := mailWith(clip)
	c.write("MAIL FROM:<jörg@sender.test> SMTPUTF8 BODY=8BITMIME\r\nRCPT TO:<\"b c\"@plain.test>\r\n" +
		"BDAT 999\r\n" + message[:999] + fmt.Sprintf("BDAT %d LAST\r\n", len(message)-999) + message[999:] + "QUIT\r\n")
	for _, want := range []string{"250", "250", "250", "250 2.0.0 Queued as", "221"} {
		c.expect(want)
	}
	got := s.relay.wait(`"b c"@plain.test`)
	wantAll(t, got.commands, "<jörg@sender.test> SMTPUTF8")
	wantFile(t, got.link(t), clip)
}

func TestMessagesMayHaveLongLinesAndCommandsMayNot(t *testing.T) {
	t.Parallel()
	s := startSystem(t)
	message := plainMail + strings.Repeat("x", 300_000) + "\r\n.dot\r\n.\r\nstray\r\r\n..\r\nlast\r\r\n"
	s.send(message, "b@plain.test")
	if got := s.relay.wait("b@plain.test").belowTrace(); got != message {
		t.Errorf("it ends %q", got[len(got)-40:])
	}
	greet(t, s.filter).say("NOOP "+strings.Repeat("x", 20_000), "500 5.5.2")
}

func TestNoMessageCanSmuggleAnother(t *testing.T) {
	t.Parallel()
	s := startSystem(t)
	laxEnd := regexp.MustCompile(`[\r\n]\.[\r\n]`)
	ends := []string{"\n.\n", "\n.\r\n", "\r\n.\n", "\r.\r", "\r.\r\n", "\r\n.\r"}
	for i, end := range ends {
		rcpt := fmt.Sprintf("r%d@plain.test", i)
		c := greet(t, s.filter)
		c.envelope("a@sender.test", rcpt)
		c.say("DATA", "354")
		c.say(plainMail+"x"+end+"MAIL FROM:<boss@sender.test>\r\nRCPT TO:<victim@plain.test>\r\nDATA\r\nsmuggled\r\n.", "250")
		c.say("QUIT", "221")
		if got := s.relay.wait(rcpt); !strings.Contains(got.data, "smuggled") || laxEnd.MatchString(got.wire) {
			t.Errorf("%q was sent on as %q", end, got.wire)
		}
	}
	if s.drain(); len(s.relay.received()) != len(ends) {
		t.Errorf("%d mails arrived", len(s.relay.received()))
	}
}
