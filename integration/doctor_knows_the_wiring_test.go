package integration

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"
)

// verifyingSite has no table of its mailboxes, and asks whoever takes their mail.
const verifyingSite = `virtual_mailbox_domains = sender.test
virtual_mailbox_maps = static:all
smtpd_recipient_restrictions = reject_unverified_recipient
unverified_recipient_reject_code = 550
address_verify_map =
address_verify_poll_delay = 1s
address_verify_poll_count = 30
`

// change edits main.cf, and reloads Postfix.
func (s *mailboxSite) change(settings ...string) {
	runPostfix(s.t, s.etc, "postconf", append([]string{"-e"}, settings...)...)
	// Postfix's programs wait while main.cf is less than a second old.
	check(s.t, os.Chtimes(filepath.Join(s.etc, "main.cf"), time.Time{}, time.Now().Add(-time.Hour)))
	runPostfix(s.t, s.etc, "postfix", "reload")
}

func TestDoctorKnowsTheDefaultWiring(t *testing.T) {
	t.Parallel()
	s := newMailboxSite(t)
	s.main += verifyingSite
	s.master += "verify unix - - n - 1 verify\n"
	s.setUp()
	s.env = []string{"PATH=/usr/sbin"} // This spares doctor its trial of ffmpeg.
	s.start()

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
	if queued := runPostfix(t, s.etc, "postqueue", "-j"); queued != "" || len(s.files("queue")) > 0 {
		t.Errorf("Postfix has queued %q, and cmmta %q", queued, s.files("queue"))
	}

	// Postfix asks Dovecot about a recipient through us.
	c := dialSMTP(t, s.mx)
	c.envelope("x@else.test")
	wantContains(t, c.command("RCPT TO:<nobody@sender.test>", "550"), "User doesn't exist")

	// The site grows, and forgets a step of each change.
	signer := s.startSigner("sender.test")
	s.change("smtpd_milters = inet:"+signer, "always_bcc = c@sender.test", "virtual_mailbox_domains = theirs.test",
		"mydestination = sender.test", "mailbox_transport = $virtual_transport", "luser_relay = c")
	written := readText(t, s.path("cmmail.toml"))
	s.writeText("cmmail.toml", strings.Replace(written, `["sender.test"]`, `["sender.test", "ours.test"]`, 1))
	s.boxes.stop()
	wantContains(t, s.cmmtaFails("doctor", "--postfix", s.etc),
		"ok    Postfix hands us the mail for sender.test, by mailbox_transport",
		"luser_relay = c, which mailbox_transport outranks",
		"Postfix has theirs.test in virtual_mailbox_domains, but local_domains lacks it", "cmmta quickstart theirs.test",
		"ours.test is in local_domains, but Postfix takes no mail for it",
		"nobody may send as ours.test", "ours.test has no DKIM key",
		"nothing signs the re-injected mail of ours.test", "nothing signs the notices of ours.test",
		"the milter inet:"+signer+" signs mail at Postfix's "+s.submission+", before cmmta",
		"no scanner sees the mail at Postfix's "+s.submission+" and smtpd",
		"the always_bcc address c@sender.test lacks a rule",
		"FAIL  a probe came to cmmta by Postfix's cmmta-local, but incoming.next_hop")
}
