package integration

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"cmmail/internal/testenv"
)

func TestRefusalsNameTheirCause(t *testing.T) {
	t.Parallel()
	s := startSystem(t, "smtp.max_size = '3MiB'")

	hugeHeader := strings.Repeat("X-Pad: 123456789\r\n", 70000) + "X: y"
	for want, mail := range map[string]string{
		"552 5.3.4 The message is larger than the size limit of 3 MiB":       mailWith(testenv.WAV(8<<20, 1)),
		"552 5.3.4 The header is larger than the header size limit of 1 MiB": mailWith(clip, hugeHeader),
		`554 5.6.0 CM-Access: "friends" is not known. Write one of: anyone`:  mailWith(clip, "CM-Access: friends"),
		`554 5.6.0 CM-Expires: "soon" cannot be read. Write a duration such`: mailWith(clip, "CM-Expires: soon"),
		`554 5.6.0 CM-Expires: "2001-01-01" is in the past`:                  mailWith(clip, "CM-Expires: 2001-01-01"),
		"554 5.4.6 Mail loop": strings.Repeat("Received: by x\r\n", 50) + plainMail,
	} {
		c := dialSMTP(t, s.filter)
		c.envelope("a@sender.test", "b@plain.test")
		wantContains(t, c.data(mail), want)
		c.command("MAIL FROM:<a@sender.test>", "250") // the session is still in step
	}

	c := dialSMTP(t, s.filter)
	c.envelope("a@sender.test", "b@plain.test")
	wantContains(t, c.command("BDAT 4000000 LAST", "552"), "3 MiB")
	c.write(strings.Repeat("x", 4000000))
	wantContains(t, c.command("MAIL FROM:<a@sender.test> SIZE=99999999999", "552"), "3 MiB")

	c.command("MAIL FROM:<a@sender.test>", "250")
	for i := range 1000 {
		c.command(fmt.Sprintf("RCPT TO:<r%d@plain.test>", i), "250")
	}

	c.command("RCPT TO:<more@plain.test>", "452")
	c.command("RSET", "250")
	if left := s.files("queue", "tmp", "media"); len(left) > 0 || s.relay.count() > 0 {
		t.Errorf("refused mail left %v", left)
	}
}

func TestMailThatIsNotOursToOpen(t *testing.T) {
	t.Parallel()
	s := startSystem(t)
	for i, from := range []string{"", "stranger@elsewhere.test"} {
		rcpt := fmt.Sprintf("r%d@plain.test", i)
		wantContains(t, sendMail(t, s.filter, from, mailWith(clip), rcpt), "250 ")
		if got := s.relay.wait(rcpt); got.withoutReceived() != mailWith(clip) || got.from != from {
			t.Errorf("mail from <%s> was changed", from)
		}
	}
}

func TestDroppedConnectionLeavesNothing(t *testing.T) {
	t.Parallel()
	s := startSystem(t)

	mail := mailWith(testenv.WAV(2<<20, 1))
	for _, start := range []string{"DATA\r\n", fmt.Sprintf("BDAT %d LAST\r\n", len(mail))} {
		c := dialSMTP(t, s.filter)
		c.envelope("a@sender.test", "b@plain.test")
		c.write(start + mail[:len(mail)/2])
		waitFor(t, "the upload to begin", func() bool { return len(s.files("tmp")) > 0 })
		c.conn.Close()
		waitFor(t, "the files to go", func() bool { return len(s.files("tmp", "queue", "media")) == 0 })
	}
	if s.relay.count() > 0 || len(s.list()) > 0 {
		t.Error("half a message was accepted")
	}
}

func TestStoreThatCannotWriteAnswers4xx(t *testing.T) {
	t.Parallel()
	s := newSystem(t)
	s.wrapper = []string{"sh", "-c", `ulimit -f 2000 && exec "$@"`, "-"} // a disk with room for 1 MB
	s.start()

	large := testenv.WAV(3<<20, 1)
	wantContains(t, sendMail(t, s.filter, "a@sender.test", mailWith(large), "b@plain.test"), "451 4.3.0")
	wantContains(t, sendMail(t, s.filter, "a@sender.test", mailWith(large[4:]), "b@plain.test"), "451 4.3.0")

	// A file in a folder's place fails the last step, after the media was written.
	check(t, os.WriteFile(s.path("data/media"), nil, 0o600))
	wantContains(t, sendMail(t, s.filter, "a@sender.test", mailWith(clip), "b@plain.test"), "451 4.3.0")
	check(t, os.Remove(s.path("data/media")))
	if left := s.files("queue", "tmp"); len(left) > 0 || len(s.list()) > 0 {
		t.Errorf("left: %v", left)
	}
	s.send(mailWith(clip), "b@plain.test")
	wantFile(t, s.relay.wait("b@plain.test").link(t), clip)
}

func TestBadConfigStopsTheStart(t *testing.T) {
	t.Parallel()
	s := newSystem(t, "media.minsize = '1MB'")
	wantContains(t, s.cmmtaFails("serve"), "cmmail.toml:", `did you mean "min_size"?`)
	for _, c := range []struct{ setting, want string }{
		{
			setting: "dkim = [{domain = 'sender.test', selector = 's', key_file = 'cmmail.toml'}]",
			want:    "is not an RSA or Ed25519 private key",
		},
		{setting: "delivery.relay = '" + s.filter + "'", want: "our own listener"},
		{setting: "delivery.relay_user = 'me'", want: "a password needs TLS"},
	} {
		s.configure(c.setting)
		wantContains(t, s.cmmtaFails("config", "check"), "cmmail.toml:", c.want)
		wantContains(t, s.cmmtaFails("serve"), c.want)
	}

	s.configure()
	if !strings.Contains(s.cmmta("config", "check"), "is good") || len(s.files("")) > 0 {
		t.Errorf("checking a good file left %v", s.files(""))
	}
}

func TestLocalMailWaitsUntilItHasARoute(t *testing.T) {
	t.Parallel()
	s := startSystem(t, "delivery.relay")
	const reason = "mail for sender.test has nowhere to go"
	wantContains(t, s.cmmta("config", "check"), "warning: ", reason)
	s.send(mailWith(clip), "b@sender.test")
	waitFor(t, "the reason", func() bool { return strings.Contains(s.cmmta("queue", "list", "--json"), reason) })
	s.stop()
	s.configure()
	s.start()
	wantFile(t, s.relay.wait("b@sender.test").link(t), clip)
}

func TestAStoreThatIsNotThereIsNotSound(t *testing.T) {
	t.Parallel()
	s := newSystem(t)
	s.cmstoreFails("key", "import", s.path("cmmail.toml"))
	wantContains(t, s.cmstoreFails("check"), "no store", s.path("data"))
	list := exec.Command(filepath.Join(binDir, "cmstore"), "--config", s.path("cmmail.toml"), "list", "--json")
	wantContains(t, output(t, list), "[]")
}

func TestLinkIsReadableInEveryNameOfUTF16(t *testing.T) {
	t.Parallel()
	s := startSystem(t)
	for _, label := range []string{"iso-10646-ucs-2", "unicode", "csUnicode", "UTF16"} {
		text := mmsPart("text/plain; charset="+label, "text", []byte("\xff\xfeH\x00\xe9\x00"))
		s.send(testenv.Multipart("mixed", text, testenv.Attachment("clip.wav", clip)), label+"@plain.test")
		got := s.relay.wait(label + "@plain.test").data
		if !regexp.MustCompile(`(?s)charset=utf-8.*/cm/`).MatchString(got) {
			t.Errorf("%s became:\n%s", label, got)
		}
	}
}
