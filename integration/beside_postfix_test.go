package integration

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"cmmail/internal/testenv"
)

// sitePostfixMain is the part of main.cf that a site has before it adds cmmail.
const sitePostfixMain = `smtpd_tls_cert_file = %s
smtpd_tls_key_file = %s
smtpd_sasl_type = dovecot
smtpd_sasl_path = inet:%s
relay_domains = sender.test
virtual_alias_maps = inline:{sales@sender.test=b@sender.test}
relay_recipient_maps = inline:{b@sender.test=ok}
`

func TestBesidePostfixAsQuickstartSays(t *testing.T) {
	t.Parallel()
	logins := startDovecot(t)
	names := newNameServer(t, "")
	world := newSink(t)
	s := newSystem(t)
	submission := freeAddress()
	reinject := freeAddress()
	incoming := freeAddress()

	// The setup differs from the printed one only in its ports and its name server.
	printed := s.quickstart(strings.NewReplacer(
		"\nsubmission inet", "\n"+submission+" inet",
		":10025", ":"+port(s.filter),
		"127.0.0.1:10026", reinject,
		"127.0.0.1:10027", incoming,
		"127.0.0.1:10028", freeAddress(),
		"127.0.0.1:10029", freeAddress(),
		`":25"`, strconv.Quote(s.mx),
		"127.0.0.1:8080", s.http,
		"[delivery]", "[delivery]\nresolver = '"+names.addr+"'",
	), "--mx")
	names.add(printed["DNS: add these records"])
	cert := newCertificate(t, s.dir, "postfix")
	main := fmt.Sprintf(sitePostfixMain, cert.certFile, cert.keyFile, logins.auth) + printed["Postfix: add to main.cf"]
	etc := startPostfix(t, world, main, printed["Postfix: add to master.cf"])

	// Decoding 100 MB is slow under the race detector, so the first subtest runs without it.
	s.bin = binDir
	s.start()
	t.Run("a 100 MB video passes a 10 MB limit", func(t *testing.T) {
		wantContains(t, dialSMTP(t, reinject).command("EHLO again.test", "250"), "SIZE 10240000")
		c := dialAndLogin(t, submission, "a@sender.test", "secret")
		c.envelope("a+trip@sender.test", "b@plain.test", "c@plain.test")
		sent := c.streamVideo(100e6)
		for _, rcpt := range []string{"b@plain.test", "c@plain.test"} {
			if got := world.wait(rcpt); len(got.data) > 10_000 || downloadHash(t, got.link(t)) != sent {
				t.Errorf("%s got %d bytes, or not the video", rcpt, len(got.data))
			}
		}
		if all := s.list(); len(all) != 1 || all[0].Size < 100e6 {
			t.Errorf("stored: %+v", all)
		}
	})
	s.stop()
	s.bin = serverBinDir
	s.start()

	t.Run("the sender is tied to the login", func(t *testing.T) {
		c := dialAndLogin(t, submission, "a@sender.test", "secret")
		c.command("MAIL FROM:<b@sender.test>", "250")
		wantContains(t, c.command("RCPT TO:<x@plain.test>", "553"), "not owned by user")
	})
	t.Run("incoming mail keeps its client and is not trusted", func(t *testing.T) {
		c := dialFrom(t, "127.0.0.9", s.mx)
		c.expect("220")
		c.command("EHLO stranger.test", "250")
		c.envelope("x@elsewhere.test", "b@sender.test")
		wantContains(t, c.command("RCPT TO:<nobody@sender.test>", "550 5.1.1"), "User unknown")
		wantContains(t, c.data(mailWith(clip)), "250 ")

		got := world.wait("b@sender.test")
		if !strings.HasPrefix(got.data, "Received: from stranger.test (unknown [127.0.0.9])") ||
			strings.Contains(got.data, "DKIM-Signature") {
			t.Errorf("got:\n%s", got.data)
		}
		wantFile(t, got.link(t), clip)

		direct := dial(t, incoming)
		direct.command("PROXY TCP4 127.0.0.1 127.0.0.1 1 25", "220")
		direct.command("EHLO stranger.test", "250")
		direct.envelope("a@sender.test")
		wantContains(t, direct.command("RCPT TO:<x@plain.test>", "554"), "Relay access denied")
	})
	overPostfixLimit := mailWith(make([]byte, 8e6))
	t.Run("what Postfix would not take is refused, not bounced", func(t *testing.T) {
		reply := sendMail(t, s.mx, "x@elsewhere.test", overPostfixLimit, "b@sender.test")
		wantContains(t, reply, "552 5.3.4", "10240000")
	})
	t.Run("a bounce reaches an alias", func(t *testing.T) {
		wantContains(t, sendMail(t, s.filter, "sales@sender.test", overPostfixLimit, "c@plain.test"), "250 ")
		waitFor(t, "the bounce", func() bool { return len(world.to("b@sender.test")) == 2 })
		wantContains(t, world.to("b@sender.test")[1].data, "Status: 5.3.4")
	})
	t.Run("doctor", func(t *testing.T) {
		wantContains(t, s.cmmta("doctor", "--postfix", etc), "hands us mail of up to 2.1 GB", "public_url works",
			"cm-rsa._domainkey.sender.test matches", "cm-ed25519._domainkey.sender.test matches", "incoming.next_hop")

		sizeLimit := regexp.MustCompile(`cleanup\n  -o message_size_limit=\d+`)
		master := sizeLimit.ReplaceAll(testenv.Read(t, etc+"/master.cf"), []byte("cleanup"))
		check(t, os.WriteFile(etc+"/master.cf", master, 0o644))
		wantContains(t, s.cmmtaFails("doctor", "--postfix", etc),
			"FAIL  Postfix's cmmta-cleanup/unix refuses mail over 10 MB", "-o message_size_limit=2147483648")
	})
}

func TestStandaloneAsQuickstartSays(t *testing.T) {
	t.Parallel()
	boxes := startDovecot(t)
	names := newNameServer(t, "")
	s := newSystem(t)
	printed := s.quickstart(strings.NewReplacer(
		`":25"`, strconv.Quote(s.mx),
		`":587"`, strconv.Quote(s.submission),
		`":465"`, strconv.Quote(s.submissions),
		`":443"`, strconv.Quote(s.http),
		"lmtp://127.0.0.1:24", "lmtp://"+boxes.lmtp,
		"tls    = true", "",
		"acme = true", "",
		"[delivery.routes]", "[delivery]\nresolver = '"+names.addr+"'\n[delivery.routes]",
	), "--standalone")
	names.add(printed["DNS: add these records"])
	s.addUser("a@sender.test", "pass word")
	s.start()

	c := dialAndLogin(t, s.submission, "a", "pass word")
	c.envelope("a@sender.test", "b@sender.test", "nobody@sender.test")
	wantContains(t, c.data(mailWith(clip)), "250 ")
	s.drain()
	wantFile(t, boxes.messages("b@sender.test", "")[0].link(t), clip)
	bounce := boxes.messages("a@sender.test", "")[0]
	wantContains(t, bounce.data, "Final-Recipient: rfc822; nobody@sender.test", "Status: 5.1.1")

	// LMTP answers for each recipient of one transaction.
	c = dialSMTP(t, s.mx)
	c.envelope("x@elsewhere.test", "b@sender.test", "c@sender.test")
	c.command("RCPT TO:<nobody@sender.test>", "550")
	wantContains(t, c.data(plainMail), "250 ")

	s.drain()
	if len(boxes.messages("b@sender.test", "")) != 2 || len(boxes.messages("c@sender.test", "")) != 1 {
		t.Error("incoming mail did not reach both mailboxes")
	}

	again := exec.Command(filepath.Join(binDir, "cmmta"), "quickstart", s.domain, "--dir", s.dir)
	wantContains(t, output(t, again), "Nothing was changed")
}
