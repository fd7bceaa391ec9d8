package integration

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"cmmail/internal/testenv"
)

// A wiredSite has quickstart's default lines, with Postfix, Dovecot and OpenDKIM.
type wiredSite struct {
	*postfixSite
	boxes                     *dovecot
	public, originals, signer string // addresses
}

func startWiredSite(t *testing.T) *wiredSite {
	names := newNameServer(t, "")
	s := &wiredSite{
		postfixSite: &postfixSite{system: newSystem(t), world: newSink(t), fallback: newSink(t), entrance: freeAddress()},
		boxes:       startDovecot(t),
		public:      freeAddress(),
		originals:   freeAddress(),
		signer:      freeAddress(),
	}
	s.mailboxes = newSink(t)
	printed := s.quickstart(strings.NewReplacer(
		"\nsubmission inet", "\n"+s.entrance+" inet",
		":10024", ":"+port(freeAddress()),
		":10025", ":"+port(s.filter),
		"127.0.0.1:10026", freeAddress(),
		"127.0.0.1:10028", freeAddress(),
		"127.0.0.1:10029", s.originals,
		`127.0.0.1:24"`, s.boxes.lmtp+`"`,
		"127.0.0.1:8080", s.http,
		"[delivery]", "[delivery]\nresolver = '"+names.addr+"'",
	))
	names.add(printed["DNS: add these records"])
	s.env = []string{"PATH=/usr/sbin"} // This spares doctor its trial of ffmpeg.
	s.start()

	const site = `virtual_mailbox_domains = sender.test
virtual_mailbox_maps = static:all
smtpd_recipient_restrictions = reject_unverified_recipient
unverified_recipient_reject_code = 550
address_verify_map =
address_verify_poll_delay = 1s
address_verify_poll_count = 30
`
	master := "showq unix n - n - - showq\nverify unix - - n - 1 verify\nlocal unix - n n - - local\n" +
		s.public + " inet n - n - - smtpd\n" + printed["Postfix: add to master.cf"]
	s.etc = startPostfix(t, s.world, site+printed["Postfix: add to main.cf"], master)
	return s
}

func (s *wiredSite) startSigner() {
	keys, _ := filepath.Glob(s.path("dkim*rsa*.key"))
	s.writeText("opendkim.conf", fmt.Sprintf("Domain sender.test\nSelector s\nKeyFile %s\nRequireSafeKeys no\n"+
		"Mode s\nSocket inet:%s@127.0.0.1\n", keys[0], port(s.signer)))
	runPeer(s.t, exec.Command(testenv.Tool(s.t, "opendkim"), "-f", "-x", s.path("opendkim.conf")), s.signer)
}

// change edits main.cf, and reloads Postfix.
func (s *wiredSite) change(settings ...string) {
	s.run("postconf", append([]string{"-e"}, settings...)...)
	// Postfix's programs wait while main.cf is less than a second old.
	check(s.t, os.Chtimes(filepath.Join(s.etc, "main.cf"), time.Time{}, time.Now().Add(-time.Hour)))
	s.run("postfix", "reload")
}

func TestDoctorKnowsTheDefaultWiring(t *testing.T) {
	t.Parallel()
	s := startWiredSite(t)

	report := s.cmmta("doctor", "--postfix", s.etc)
	wantContains(t, report,
		"ok    a probe came to cmmta by Postfix's cmmta-local, and on to incoming.next_hop",
		"ok    a probe came to cmmta on the delivery port", "ok    Postfix hands us the mail for sender.test",
		"says CMAWARE, and it takes mail of up to 10 MB", "takes an original")
	for line := range strings.Lines(report) {
		if strings.HasPrefix(line, "note") && strings.Contains(line, "Postfix") && !strings.Contains(line, "no scanner") {
			t.Errorf("a false alarm: %s", line)
		}
	}
	s.wantNoTrace()

	// Postfix asks Dovecot about a recipient through us, and another system sends bulk because of the banner.
	c := dialSMTP(t, s.public)
	c.envelope("x@else.test")
	wantContains(t, c.command("RCPT TO:<nobody@sender.test>", "550"), "User doesn't exist")
	other := startBob(t, negotiate, routeTo("sender.test", s.public))
	other.send(mailWith(clip), "b@sender.test")
	waitFor(t, "the mail", func() bool { return len(s.boxes.messages("b@sender.test", "")) == 1 })
	if link := s.boxes.messages("b@sender.test", "")[0].link(t); !strings.HasPrefix(link, s.url) {
		t.Errorf("the other system has sent a link of its own, %s", link)
	}

	// With local users, mailbox_size_limit is no limit, because local(8) writes no mailbox.
	s.change("mydestination = sender.test", "virtual_mailbox_domains =", "mailbox_transport = $virtual_transport",
		"message_size_limit = 100000", "mailbox_size_limit = 100000")
	wantContains(t, sendMail(t, s.originals, "a@sender.test", mailWith(clip), "c@sender.test"), "250 ")
	waitFor(t, "the large mail", func() bool { return len(s.boxes.messages("c@sender.test", "")) == 1 })

	// The site grows, and forgets a step of each change.
	s.startSigner()
	s.change("smtpd_milters = inet:"+s.signer, "always_bcc = c@sender.test",
		"virtual_mailbox_domains = theirs.test")
	written := readText(t, s.path("cmmail.toml"))
	s.writeText("cmmail.toml", strings.Replace(written, `["sender.test"]`, `["sender.test", "ours.test"]`, 1))
	s.boxes.stop()
	wantContains(t, s.cmmtaFails("doctor", "--postfix", s.etc),
		"ok    Postfix hands us the mail for sender.test, by mailbox_transport",
		"Postfix has theirs.test in virtual_mailbox_domains, but local_domains lacks it",
		"ours.test is in local_domains, but Postfix takes no mail for it",
		"nobody may send as ours.test", "ours.test has no DKIM key",
		"nothing signs the re-injected mail of ours.test", "nothing signs the notices of ours.test",
		"the milter inet:"+s.signer+" signs mail at Postfix's "+s.entrance+", before cmmta",
		"no scanner sees the mail at Postfix's "+s.entrance+" and "+s.public,
		"the always_bcc address c@sender.test lacks a rule",
		"FAIL  a probe came to cmmta by Postfix's cmmta-local, but incoming.next_hop")
}
