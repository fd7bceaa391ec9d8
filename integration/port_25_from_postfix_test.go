package integration

import (
	"strings"
	"testing"
)

func TestPort25CanBeTakenFromPostfix(t *testing.T) {
	t.Parallel()
	s := newPostfixSite(t, "--mx")
	s.startPostfix(readText(t, "testdata/postfix/hostile-main.cf") + "message_size_limit = 1000000\n")

	// The site refuses cmmta's own name as a greeting, which is no fault.
	wantContains(t, s.cmmta("doctor", "--postfix", s.etc),
		"was offered mail from an IPv6 client, and its rules refuse that probe")

	// Mail from an IPv6 client passes a Postfix that has only IPv4, and keeps its client.
	c := dial(t, s.mx)
	c.expect("220")
	c.command("EHLO stranger.test", "250")
	c.envelope("x@elsewhere.test", "sales@sender.test")
	wantContains(t, c.command("RCPT TO:<nobody@sender.test>", "550 5.1.1"), "User unknown")
	wantContains(t, c.data(mailWith(clip)), "250 ")
	got := s.mailboxes.wait("b@sender.test")
	if !strings.HasPrefix(got.data, "Received: from stranger.test (unknown [IPv6:::1])") ||
		strings.Contains(got.data, "DKIM-Signature") {
		t.Errorf("got:\n%s", got.data)
	}
	wantFile(t, got.link(t), clip)

	// The port behind cmmta trusts nobody.
	direct := dial(t, s.incoming)
	direct.command("PROXY TCP4 127.0.0.1 127.0.0.1 1 25", "220")
	direct.command("EHLO stranger.test", "250")
	direct.envelope("a@sender.test")
	wantContains(t, direct.command("RCPT TO:<x@plain.test>", "554"), "Relay access denied")

	// What Postfix would not take is refused, not bounced.
	wantContains(t, sendMail(t, s.mx, "x@elsewhere.test", mailWith(make([]byte, 1e6)), "b@sender.test"), "552 5.3.4")
}
