package integration

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"cmmail/internal/testenv"
)

// virtualMailboxes is a site's main.cf for the users of the test's Dovecot.
const virtualMailboxes = `virtual_mailbox_domains = sender.test
virtual_mailbox_maps = inline:{a@sender.test=ok, b@sender.test=ok, c@sender.test=ok, postmaster@sender.test=ok}
virtual_alias_maps = inline:{sales@sender.test=b@sender.test, away@sender.test=away@plain.test}
`

func TestBesidePostfixAsQuickstartSays(t *testing.T) {
	t.Parallel()
	s := newMailboxSite(t)
	s.main += virtualMailboxes
	s.setUp()
	world := s.world
	submission := s.submission

	// Decoding 100 MB is slow under the race detector, so the first subtest runs without it.
	s.bin = binDir
	s.start()
	t.Run("a 100 MB video passes a 10 MB limit", func(t *testing.T) {
		wantContains(t, dialSMTP(t, s.reinject).command("EHLO again.test", "250"), "SIZE 10240000")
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
	t.Run("postscreen keeps port 25, and the banner says CMAWARE", func(t *testing.T) {
		c := dialFrom(t, "127.0.0.9", s.mx)
		// The first line is postscreen's, and the second smtpd's.
		wantContains(t, c.expect("220"), "220 postfix.test ESMTP Postfix CMAWARE\npostfix.test ESMTP Postfix CMAWARE")
		wantContains(t, c.command("EHLO stranger.test", "250"), "SIZE 10240000")
		c.envelope("x@elsewhere.test")
		wantContains(t, c.command("RCPT TO:<nobody@sender.test>", "550 5.1.1"), "User unknown")
	})
	t.Run("a mailbox gets a link, and an alias forwards the mail itself", func(t *testing.T) {
		got := s.nextInMailbox("b@sender.test", func() {
			s.receive(mailWith(clip), "b+tag@sender.test", "away@sender.test")
		})
		wantFile(t, got.link(t), clip)
		wantContains(t, got.data, "b+tag@sender.test")
		if !world.wait("away@plain.test").holds(t, clip) {
			t.Error("the forwarded mail has lost its attachment")
		}
	})
	t.Run("spam keeps its attachment", func(t *testing.T) {
		got := s.nextInMailbox("c@sender.test", func() { s.receive(mailWith(clip, "X-Spam: Yes"), "c@sender.test") })
		if !got.holds(t, clip) {
			t.Errorf("got:\n%s", got.data)
		}
	})
	t.Run("a bounce reaches an alias", func(t *testing.T) {
		overPostfixLimit := plainMail + strings.Repeat(strings.Repeat("x", 98)+"\r\n", 103_000)
		got := s.nextInMailbox("b@sender.test", func() {
			wantContains(t, sendMail(t, s.filter, "sales@sender.test", overPostfixLimit, "c@plain.test"), "250 ")
		})
		wantContains(t, got.data, "Status: 5.3.4")
	})
	t.Run("doctor", func(t *testing.T) {
		etc := s.etc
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
