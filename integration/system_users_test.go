package integration

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

// systemUsers is a site whose mail goes by local(8). That agent has a size limit of its own, under which it cannot
// mark the always_bcc recipient of a larger mail as done.
const systemUsers = `mydestination = sender.test
myorigin = sender.test
local_recipient_maps = inline:{a=ok, b=ok, archive=ok}, $alias_maps
alias_maps = inline:{sales=b, postmaster=b}
message_size_limit = 200000
mailbox_size_limit = 200000
always_bcc = archive@sender.test
`

const largerPort25 = "-o message_size_limit=100000000 -o cleanup_service_name=cmmta-cleanup"

func TestSystemUsersGetLinksAndTheirArchiveOneOriginal(t *testing.T) {
	t.Parallel()
	s := newMailboxSite(t)
	s.main += systemUsers
	// Port 25 takes large mail, by the options that quickstart suggests.
	s.master = strings.Replace(s.master, "pass - - n - - smtpd", "pass - - n - - smtpd "+largerPort25, 1)
	users := strings.ReplaceAll(dovecotUsers, "@sender.test", "") + "archive:{PLAIN}secret::::::\n"
	check(t, os.WriteFile(filepath.Join(s.boxes.dir, "users"), []byte(users), 0o644))
	s.setUp()
	wantContains(t, s.printed["Postfix: add to main.cf"], largerPort25)
	s.addRules("[[rule]]\nto = ['archive@sender.test']\nattachments = 'keep'\nhidden = true\n")
	s.env = []string{"PATH=/usr/sbin"} // This spares doctor its trial of ffmpeg.
	s.start()

	// Dovecot lacks a line, and so would refuse all mail.
	wantContains(t, s.cmmtaFails("doctor", "--postfix", s.etc), "knows b, but not b@sender.test",
		strings.TrimSpace(s.boxes.dialect.withoutDomains))
	s.boxes.stop()
	s.boxes.settings += s.boxes.dialect.withoutDomains
	s.boxes.start()

	got := s.nextInMailbox("b", func() { s.receive(mailWith(clip), "sales+tag@sender.test") })
	wantFile(t, got.link(t), clip)

	// This file is no media, and is over every size limit that the site had.
	large := []byte(strings.Repeat("Not a video. ", 40_000))
	wantContains(t, s.submit(mailWithFile("large.zip", large), "b@plain.test", "c@plain.test"), "250 ")
	wantFile(t, s.world.wait("b@plain.test").link(t), large)

	s.drainWithPostfix()
	archived := s.boxes.messages("archive", "")
	if len(archived) != 2 {
		t.Fatalf("the archive has %d copies of two mails", len(archived))
	}
	for _, file := range [][]byte{clip, large} {
		if !archived[0].holds(t, file) && !archived[1].holds(t, file) {
			t.Errorf("the archive lacks the file of %d bytes", len(file))
		}
	}
}
