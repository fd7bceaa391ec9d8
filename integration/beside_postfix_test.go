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

// quickstart replaces a system's configuration by the one that quickstart writes,
// with the given replacements. It returns the sections that quickstart printed.
func (s *system) quickstart(moved *strings.Replacer, flags ...string) map[string]string {
	check(s.t, os.Remove(s.path("cmmail.toml")))
	printed := output(s.t, exec.Command(filepath.Join(binDir, "cmmta"), append([]string{"quickstart", s.domain, "--dir", s.dir, "--public-url", s.url}, flags...)...))
	wantAll(s.t, string(testenv.Read(s.t, s.path("setup.txt"))), printed)
	written := moved.Replace(string(testenv.Read(s.t, s.path("cmmail.toml"))))
	s.write("cmmail.toml", written+"[media]\nmin_size = '1KiB'\n[store]\nreceipts = false\n")
	sections := map[string]string{}
	for _, section := range strings.Split(moved.Replace(printed), "\n== ")[1:] {
		title, text, _ := strings.Cut(section, " ==\n")
		sections[title] = text
	}
	return sections
}

func TestBesidePostfixAsQuickstartSays(t *testing.T) {
	t.Parallel()
	logins, names, world := startDovecot(t), newNameServer(t, ""), newSink(t)
	s := newSystem(t)
	submission, reinject, incoming := freeAddress(), freeAddress(), freeAddress()
	// Only the ports differ from what is printed, and the DNS is ours.
	printed := s.quickstart(strings.NewReplacer(
		"\nsubmission inet", "\n"+submission+" inet", ":10025", ":"+port(s.filter), "127.0.0.1:10026", reinject, "127.0.0.1:10027", incoming, "127.0.0.1:10028", freeAddress(),
		`":25"`, `"`+s.mx+`"`, "127.0.0.1:8080", s.http, "[delivery]", "[delivery]\nresolver = '"+names.addr+"'"))
	names.add(printed["DNS: add these records"])
	cert := newCertificate(t, s.dir, "postfix")
	etc := startPostfix(t, world, fmt.Sprintf(`smtpd_tls_cert_file = %s
smtpd_tls_key_file = %s
smtpd_sasl_type = dovecot
smtpd_sasl_path = inet:%s
relay_domains = sender.test
virtual_alias_maps = inline:{sales@sender.test=b@sender.test}
relay_recipient_maps = inline:{b@sender.test=ok}
`, cert.certFile, cert.keyFile, logins.auth)+printed["Postfix: add to main.cf"], printed["Postfix: add to master.cf"])
	s.start()

	t.Run("a 100 MB video passes a 10 MB limit", func(t *testing.T) {
		wantAll(t, greet(t, reinject).say("EHLO again.test", "250"), "SIZE 10240000")
		c := loggedIn(t, submission, "a@sender.test", "secret")
		c.envelope("a+trip@sender.test", "b@plain.test", "c@plain.test")
		c.say("DATA", "354")
		sent := streamVideo(t, c.conn, 100e6)
		c.say(".", "250")
		for _, rcpt := range []string{"b@plain.test", "c@plain.test"} {
			if got := world.wait(rcpt); len(got.data) > 10_000 || hashAt(t, got.link(t)) != sent {
				t.Errorf("%s got %d bytes, or not the video", rcpt, len(got.data))
			}
		}
		if all := s.list(); len(all) != 1 || all[0].Size < 100e6 {
			t.Errorf("stored: %+v", all)
		}
	})
	t.Run("the sender is tied to the login", func(t *testing.T) {
		c := loggedIn(t, submission, "a@sender.test", "secret")
		c.say("MAIL FROM:<b@sender.test>", "250")
		wantAll(t, c.say("RCPT TO:<x@plain.test>", "553"), "not owned by user")
	})
	t.Run("incoming mail keeps its client and is not trusted", func(t *testing.T) {
		c := connectFrom(t, "127.0.0.9", s.mx)
		c.expect("220")
		c.say("EHLO stranger.test", "250")
		c.envelope("x@elsewhere.test", "b@sender.test")
		wantAll(t, c.say("RCPT TO:<nobody@sender.test>", "550 5.1.1"), "User unknown")
		wantAll(t, c.data(mailWith(clip)), "250 ")
		got := world.wait("b@sender.test")
		if !strings.HasPrefix(got.data, "Received: from stranger.test (unknown [127.0.0.9])") || strings.Contains(got.data, "DKIM-Signature") {
			t.Errorf("got:\n%s", got.data)
		}
		wantFile(t, got.link(t), clip)

		direct := connect(t, incoming)
		direct.say("PROXY TCP4 127.0.0.1 127.0.0.1 1 25", "220")
		direct.say("EHLO stranger.test", "250")
		direct.envelope("a@sender.test")
		wantAll(t, direct.say("RCPT TO:<x@plain.test>", "554"), "Relay access denied")
	})
	t.Run("what Postfix would not take is refused, not bounced", func(t *testing.T) {
		wantAll(t, try(t, s.mx, "x@elsewhere.test", mailWith(make([]byte, 8e6)), "b@sender.test"), "552 5.3.4", "10240000")
	})
	t.Run("a bounce reaches an alias", func(t *testing.T) {
		wantAll(t, try(t, s.filter, "sales@sender.test", mailWith(make([]byte, 8e6)), "c@plain.test"), "250 ")
		waitFor(t, "the bounce", func() bool { return len(world.to("b@sender.test")) == 2 })
		wantAll(t, world.to("b@sender.test")[1].data, "Status: 5.3.4")
	})
	t.Run("doctor", func(t *testing.T) {
		wantAll(t, s.cmmta("doctor", "--postfix", etc), "hands us mail of up to 2.1 GB", "public_url works",
			"cm-rsa._domainkey.sender.test matches", "cm-ed25519._domainkey.sender.test matches", "incoming.next_hop")
		master := regexp.MustCompile(`cleanup\n  -o message_size_limit=\d+`).ReplaceAll(testenv.Read(t, etc+"/master.cf"), []byte("cleanup"))
		check(t, os.WriteFile(etc+"/master.cf", master, 0o644))
		wantAll(t, failure(t, s.command("cmmta", "doctor", "--postfix", etc)),
			"FAIL  Postfix's cmmta-cleanup/unix refuses mail over 10 MB", "-o message_size_limit=2147483648")
	})
}

func TestStandaloneAsQuickstartSays(t *testing.T) {
	t.Parallel()
	boxes, names := startDovecot(t), newNameServer(t, "")
	s := newSystem(t)
	printed := s.quickstart(strings.NewReplacer(
		`":25"`, `"`+s.mx+`"`, `":587"`, `"`+s.submission+`"`, `":465"`, `"`+s.submissions+`"`, `":443"`, `"`+s.http+`"`, "lmtp://127.0.0.1:24", "lmtp://"+boxes.lmtp,
		"tls    = true", "", "acme = true", "", "[delivery.routes]", "[delivery]\nresolver = '"+names.addr+"'\n[delivery.routes]"), "--standalone")
	names.add(printed["DNS: add these records"])
	s.addUser("a@sender.test", "pass word")
	s.start()

	c := loggedIn(t, s.submission, "a", "pass word")
	c.envelope("a@sender.test", "b@sender.test", "nobody@sender.test")
	wantAll(t, c.data(mailWith(clip)), "250 ")
	s.drain()
	wantFile(t, boxes.letters("b@sender.test", "")[0].link(t), clip)
	wantAll(t, boxes.letters("a@sender.test", "")[0].data, "Final-Recipient: rfc822; nobody@sender.test", "Status: 5.1.1")

	// LMTP answers for each recipient of one transaction.
	c = greet(t, s.mx)
	c.envelope("x@elsewhere.test", "b@sender.test", "c@sender.test")
	c.say("RCPT TO:<nobody@sender.test>", "550")
	wantAll(t, c.data(plainMail), "250 ")
	if s.drain(); len(boxes.letters("b@sender.test", "")) != 2 || len(boxes.letters("c@sender.test", "")) != 1 {
		t.Error("incoming mail did not reach both mailboxes")
	}
	wantAll(t, failure(t, exec.Command(filepath.Join(binDir, "cmmta"), "quickstart", s.domain, "--dir", s.dir)), "replaces nothing")
}
