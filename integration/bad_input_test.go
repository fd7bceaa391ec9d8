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
	for want, message := range map[string]string{
		"552 5.3.4 The message is larger than the size limit of 3 MiB":       mailWith(testenv.WAV(8<<20, 1)),
		"552 5.3.4 The header is larger than the header size limit of 1 MiB": mailWith(clip, strings.Repeat("X-Pad: 123456789\r\n", 70000)+"X: y"),
		`554 5.6.0 CM-Access: "friends" is not known. Write one of: anyone`:  mailWith(clip, "CM-Access: friends"),
		`554 5.6.0 CM-Expires: "soon" cannot be read. Write a duration such`: mailWith(clip, "CM-Expires: soon"),
		`554 5.6.0 CM-Expires: "2001-01-01" is in the past`:                  mailWith(clip, "CM-Expires: 2001-01-01"),
		"554 5.4.6 Mail loop": strings.Repeat("Received: by x\r\n", 50) + plainMail,
	} {
		c := greet(t, s.filter)
		c.envelope("a@sender.test", "b@plain.test")
		wantAll(t, c.data(message), want)
		c.say("MAIL FROM:<a@sender.test>", "250") // the session is still in step
	}
	c := greet(t, s.filter)
	c.envelope("a@sender.test", "b@plain.test")
	wantAll(t, c.say("BDAT 4000000 LAST", "552"), "3 MiB")
	c.write(strings.Repeat("x", 4000000))
	wantAll(t, c.say("MAIL FROM:<a@sender.test> SIZE=99999999999", "552"), "3 MiB")
	c.say("MAIL FROM:<a@sender.test>", "250")
	for i := range 1000 {
		c.say(fmt.Sprintf("RCPT TO:<r%d@plain.test>", i), "250")
	}
	c.say("RCPT TO:<more@plain.test>", "452")
	c.say("RSET", "250")
	if left := s.files("queue", "tmp", "media"); len(left) > 0 || len(s.relay.received()) > 0 {
		t.Errorf("refused mail left %v", left)
	}
}

func TestMailThatIsNotOursToOpen(t *testing.T) {
	t.Parallel()
	s := startSystem(t)
	for i, from := range []string{"", "stranger@elsewhere.test"} {
		rcpt := fmt.Sprintf("r%d@plain.test", i)
		wantAll(t, try(t, s.filter, from, mailWith(clip), rcpt), "250 ")
		if got := s.relay.wait(rcpt); got.belowTrace() != mailWith(clip) || got.from != from {
			t.Errorf("mail from <%s> was changed", from)
		}
	}
}

func TestDroppedConnectionLeavesNothing(t *testing.T) {
	t.Parallel()
	s := startSystem(t)
	message := mailWith(testenv.WAV(2<<20, 1))
	for _, start := range []string{"DATA\r\n", fmt.Sprintf("BDAT %d LAST\r\n", len(message))} {
		c := greet(t, s.filter)
		c.envelope("a@sender.test", "b@plain.test")
		c.write(start + message[:len(message)/2])
		waitFor(t, "the upload to begin", func() bool { return len(s.files("tmp")) > 0 })
		c.conn.Close()
		waitFor(t, "the files to go", func() bool { return len(s.files("tmp", "queue", "media")) == 0 })
	}
	if len(s.relay.received()) > 0 || len(s.list()) > 0 {
		t.Error("half a message was accepted")
	}
}

func TestStoreThatCannotWriteAnswers4xx(t *testing.T) {
	t.Parallel()
	s := newSystem(t)
	s.wrapper = []string{"sh", "-c", `ulimit -f 2000 && exec "$@"`, "-"} // a disk with room for 1 MB
	s.start()
	large := testenv.WAV(3<<20, 1)
	wantAll(t, try(t, s.filter, "a@sender.test", mailWith(large), "b@plain.test"), "451 4.3.0")
	wantAll(t, try(t, s.filter, "a@sender.test", mailWith(large[4:]), "b@plain.test"), "451 4.3.0")

	// A file in a folder's place fails the last step, after the media was written.
	check(t, os.WriteFile(s.path("data/media"), nil, 0o600))
	wantAll(t, try(t, s.filter, "a@sender.test", mailWith(clip), "b@plain.test"), "451 4.3.0")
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
	wantAll(t, failure(t, s.command("cmmta", "serve")), "cmmail.toml:", `did you mean "min_size"?`)
	for setting, want := range map[string]string{
		"dkim = [{domain = 'sender.test', selector = 's', key_file = 'cmmail.toml'}]": "is not an RSA or Ed25519 private key",
		"delivery.relay = '" + s.filter + "'":                                         "our own listener",
		"delivery.relay_user = 'me'":                                                  "a password needs TLS",
	} {
		s.configure(setting)
		wantAll(t, failure(t, s.command("cmmta", "config", "check")), "cmmail.toml:", want)
		wantAll(t, failure(t, s.command("cmmta", "serve")), want)
	}
	if s.configure(); !strings.Contains(s.cmmta("config", "check"), "is good") || len(s.files("")) > 0 {
		t.Errorf("checking a good file left %v", s.files(""))
	}
}

func TestLocalMailWaitsUntilItHasARoute(t *testing.T) {
	t.Parallel()
	s := startSystem(t, "delivery.relay")
	const reason = "mail for sender.test has nowhere to go"
	wantAll(t, s.cmmta("config", "check"), "warning: ", reason)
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
	failure(t, s.command("cmstore", "key", "import", s.path("cmmail.toml")))
	wantAll(t, failure(t, s.command("cmstore", "check")), "no store", s.path("data"))
	wantAll(t, output(t, exec.Command(filepath.Join(binDir, "cmstore"), "--config", s.path("cmmail.toml"), "list", "--json")), "[]")
}

func TestLinkIsReadableInEveryNameOfUTF16(t *testing.T) {
	t.Parallel()
	s := startSystem(t)
	for _, label := range []string{"iso-10646-ucs-2", "unicode", "csUnicode", "UTF16"} {
		text := piece("text/plain; charset="+label, "text", []byte("\xff\xfeH\x00\xe9\x00"))
		s.send(testenv.Multipart("mixed", text, testenv.Attachment("clip.wav", clip)), label+"@plain.test")
		if got := s.relay.wait(label + "@plain.test").data; !regexp.MustCompile(`(?s)charset=utf-8.*/cm/`).MatchString(got) {
			t.Errorf("%s became:\n%s", label, got)
		}
	}
}
