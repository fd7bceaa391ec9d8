package integration

import (
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"cmmail/internal/testenv"
)

// An imapSystem delivers local mail to Dovecot, and polls the mailboxes there over IMAP.
type imapSystem struct {
	*system
	dovecot *dovecot
}

func startIMAPSystem(t *testing.T, settings ...string) imapSystem {
	return startIMAPSystemWith(t, startDovecot(t), settings...)
}

func startIMAPSystemWith(t *testing.T, d *dovecot, settings ...string) imapSystem {
	s := newSystem(t, append(settings,
		routeTo("sender.test", "lmtp://"+d.lmtp),
		"imap.server = 'imap://"+d.imap+"'",
		"imap.master_user = 'cmmail'",
		"imap.master_password_file = 'master'",
		"imap.interval = '100ms'",
	)...)
	s.writeText("master", "master\n")
	s.start()
	return imapSystem{system: s, dovecot: d}
}

// waitForPolls waits until the server has polled a user's mailbox often enough to act on any change.
func (s imapSystem) waitForPolls(user string) {
	s.t.Helper()
	visits := func() int {
		log := readText(s.t, filepath.Join(s.dovecot.dir, "log"))
		return strings.Count(log, s.dovecot.dialect.login+": user=<"+user+">")
	}
	before := visits()
	waitFor(s.t, "visits to "+user, func() bool { return visits() >= before+4 })
}

// waitForBaseInSent waits until a base message is all that a user has in Sent, and returns it.
func (s imapSystem) waitForBaseInSent(user string) message {
	s.t.Helper()
	var sent []message
	waitFor(s.t, "the copy to be replaced", func() bool {
		// The files alone would not do, because one that is being renamed can be missed.
		count := strings.Count(s.dovecot.doveadm("", "search", "-u", user, "mailbox", "Sent", "all"), "\n")
		sent = s.dovecot.messages(user, "Sent")
		return count == 1 && len(sent) == 1 && len(sent[0].data) < 5000
	})
	return sent[0]
}

func TestSentCopyBecomesABaseMessageThatControlsTheSending(t *testing.T) {
	t.Parallel()
	const a = "a@sender.test"
	s := startIMAPSystem(t, "store.lifetime = '0s'")

	d := s.dovecot
	mail := mailWith(clip, "Message-ID: <1@client.test>", "Bcc: x@plain.test")
	s.send(mail, "x@plain.test")
	link := s.relay.wait("x@plain.test").link(t)

	// The client is slow to save its copy, and that must do no harm.
	s.waitForPolls(a)
	d.doveadm(mail, "save", "-u", a, "-m", "Sent")
	d.doveadm("", "flags", "add", "-u", a, `\Flagged`, "mailbox", "Sent")
	base := s.waitForBaseInSent(a)
	wantContains(t, base.data, "See the clip", "Bcc: x@plain.test", "Message-ID: <1@client.test>")
	wantFile(t, base.link(t), clip)

	s.waitForPolls(a)
	all := s.list()
	if base.link(t) == link || all[0].State != "held" || len(all[0].Links) != 1 || all[0].Links[0].Downloads > 0 {
		t.Errorf("stored: %+v", all)
	}

	survives := func(what string) {
		t.Helper()
		s.waitForPolls(a)
		s.cmstore("gc")
		if get(t, link).status != http.StatusOK {
			t.Fatalf("%s deleted the sending", what)
		}
	}

	d.doveadm("", "mailbox", "create", "-u", a, "Old")
	d.doveadm("", "move", "-u", a, "Old", "mailbox", "Sent", "all")
	survives("a move")
	d.doveadm("", "mailbox", "rename", "-u", a, "Old", "Archive")
	survives("renaming the folder")
	d.stop()
	s.waitForLog("nothing is deleted for it")
	s.cmstore("gc")
	d.start()
	survives("the server being down")

	// The folder is lost, made anew, and only later filled from a backup.
	d.stop()
	check(t, os.Rename(filepath.Join(d.dir, "mail", a), filepath.Join(d.dir, "mail", "lost")))
	d.start()
	d.doveadm("", "mailbox", "create", "-u", a, "Archive")
	d.doveadm("", "mailbox", "update", "-u", a, "--uid-validity", "7", "Archive")
	survives("a changed UIDVALIDITY")
	d.doveadm(base.data, "save", "-u", a, "-m", "Archive")
	survives("restoring the mailbox")

	d.doveadm("", "expunge", "-u", a, "mailbox", "Archive", "all")
	waitFor(t, "the sending to be withdrawn", func() bool {
		return get(t, link).status == http.StatusGone && len(s.files("media")) == 0
	})
}

func TestSentCopyWithOtherMediaIsLeftAlone(t *testing.T) {
	t.Parallel()
	s := startIMAPSystem(t)
	other := testenv.WAV(200_000, 2)
	s.dovecot.doveadm(mailWith(other, "Message-ID: <1@client.test>"), "save", "-u", "a@sender.test", "-m", "Sent")
	s.send(mailWith(clip, "Message-ID: <1@client.test>"), "x@plain.test")
	s.waitForLog("leaving a copy in Sent as it is")
	if sent := s.dovecot.messages("a@sender.test", "Sent"); len(sent) != 1 || !sent[0].holds(t, other) {
		t.Error("the copy was changed")
	}
}

func TestSentCopiesThatMustNotWithdraw(t *testing.T) {
	t.Parallel()
	const a = "a@sender.test"
	s := startIMAPSystem(t)

	d := s.dovecot
	moved := mailWith(clip, "Message-ID: <moved@client.test>")
	twice := mailWith(clip, "Message-ID: <twice@client.test>")
	d.doveadm(moved, "save", "-u", a, "-m", "Sent")
	d.doveadm("", "flags", "add", "-u", a, `\Deleted`, "mailbox", "Sent")
	d.doveadm(twice, "save", "-u", a, "-m", "Sent")
	d.doveadm(twice, "save", "-u", a, "-m", "Sent")
	for _, mail := range []string{moved, twice, twice} {
		s.send(mail, "x@plain.test")
	}

	s.drain()
	s.waitForPolls(a)
	got := d.doveadm("", "search", "-u", a, "mailbox", "Sent", "smaller", "5000")
	if strings.Count(got, "\n") != 2 {
		t.Errorf("base messages in Sent: %q", got)
	}

	d.doveadm("", "expunge", "-u", a, "mailbox", "Sent", "all")
	s.waitForPolls(a)
	if len(s.list()) != 3 {
		t.Errorf("%d sendings are left", len(s.list()))
	}
}

func TestTurningTheWatchOffKeepsOnlyCopies(t *testing.T) {
	t.Parallel()
	const a = "a@sender.test"
	s := startIMAPSystem(t, "store.lifetime = '0s'")

	mail := mailWith(clip, "Message-ID: <1@client.test>")
	s.dovecot.doveadm(mail, "save", "-u", a, "-m", "Sent")
	s.send(mail, "x@plain.test")
	s.send(mailWith(testenv.WAV(200_000, 2)), "b@sender.test")
	s.drain()
	s.waitForPolls(a)
	s.stop()
	s.configure("store.after_expiry = 'delete'")
	s.start()
	waitFor(t, "what only a recipient held to go", func() bool { return len(s.list()) == 1 })
	wantFile(t, s.dovecot.messages(a, "Sent")[0].link(t), clip)
}

func TestMediaStaysWhileALocalRecipientKeepsTheMail(t *testing.T) {
	t.Parallel()
	const b, c = "b@sender.test", "c@sender.test"
	s := startIMAPSystem(t)

	s.send(mailWith(clip, "CM-Expires: 0s"), b)
	wantContains(t, sendMail(t, s.mx, "x@elsewhere.test", mailWith(testenv.WAV(200_000, 2)), b, c), "250 ")
	s.drain()
	s.waitForPolls(b)
	s.waitForPolls(c)
	s.cmstore("gc")
	if len(s.list()) != 3 || s.list()[0].State != "held" {
		t.Fatalf("stored: %+v", s.list())
	}

	s.dovecot.doveadm("", "expunge", "-u", b, "mailbox", "INBOX", "all")
	waitFor(t, "b to let go", func() bool {
		all := s.list()
		return len(all) == 2 && all[0].State == "expendable"
	})
	wantFile(t, s.dovecot.messages(c, "")[0].link(t), testenv.WAV(200_000, 2))

	s.dovecot.doveadm("", "expunge", "-u", c, "mailbox", "INBOX", "all")
	waitFor(t, "the received media to be freed", func() bool {
		return len(s.list()) == 1 && len(s.files("media")) == 1
	})
}
