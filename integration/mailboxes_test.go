package integration

import (
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"cmmail/internal/testenv"
)

// admin runs doveadm, as a user's mail client would act.
func (d *dovecot) admin(stdin string, args ...string) string {
	d.t.Helper()
	cmd := exec.Command(testenv.Tool(d.t, "doveadm"), append([]string{"-c", filepath.Join(d.dir, "dovecot.conf")}, args...)...)
	cmd.Stdin = strings.NewReader(stdin)
	return output(d.t, cmd)
}

type watched struct {
	*system
	boxes *dovecot
}

func startWatched(t *testing.T, settings ...string) watched {
	d := startDovecot(t)
	s := newSystem(t, append(settings, routeTo("sender.test", "lmtp://"+d.lmtp), "imap.server = 'imap://"+d.imap+"'",
		"imap.master_user = 'cmmail'", "imap.master_password_file = 'master'", "imap.interval = '100ms'")...)
	s.write("master", "master\n")
	s.start()
	return watched{s, d}
}

// rounds waits until a user's mailbox has been visited often enough to settle anything.
func (w watched) rounds(user string) {
	w.t.Helper()
	visits := func() int {
		return strings.Count(string(testenv.Read(w.t, filepath.Join(w.boxes.dir, "log"))), "Login: user=<"+user+">")
	}
	before := visits()
	waitFor(w.t, "visits to "+user, func() bool { return visits() >= before+4 })
}

func TestSentCopyBecomesABaseMessageThatControlsTheSending(t *testing.T) {
	t.Parallel()
	const a = "a@sender.test"
	w := startWatched(t, "store.lifetime = '0s'")
	d := w.boxes
	message := mailWith(clip, "Message-ID: <1@client.test>", "Bcc: x@plain.test")
	w.send(message, "x@plain.test")
	link := w.relay.wait("x@plain.test").link(t)
	w.rounds(a) // the client is slow to save its copy, and nothing may come of that
	d.admin(message, "save", "-u", a, "-m", "Sent")
	d.admin("", "flags", "add", "-u", a, `\Flagged`, "mailbox", "Sent")
	waitFor(t, "the copy to be replaced", func() bool {
		sent := d.letters(a, "Sent")
		return len(sent) == 1 && len(sent[0].data) < 5000
	})
	base := d.letters(a, "Sent")[0]
	wantAll(t, base.data, "See the clip", "Bcc: x@plain.test", "Message-ID: <1@client.test>")
	wantFile(t, base.link(t), clip)
	w.rounds(a)
	if all := w.list(); base.link(t) == link || all[0].State != "held" || len(all[0].Links) != 1 || all[0].Links[0].Downloads > 0 {
		t.Errorf("stored: %+v", all)
	}

	survives := func(what string) {
		t.Helper()
		w.rounds(a)
		if w.cmstore("gc"); get(t, link).status != http.StatusOK {
			t.Fatalf("%s deleted the sending", what)
		}
	}
	d.admin("", "mailbox", "create", "-u", a, "Old")
	d.admin("", "move", "-u", a, "Old", "mailbox", "Sent", "all")
	survives("a move")
	d.admin("", "mailbox", "rename", "-u", a, "Old", "Archive")
	survives("renaming the folder")
	d.stop()
	w.waitForLog("nothing is deleted for it")
	w.cmstore("gc")
	d.start()
	survives("the server being down")

	// The folder is lost, made anew, and only later filled from a backup.
	d.stop()
	check(t, os.Rename(filepath.Join(d.dir, "mail", a), filepath.Join(d.dir, "mail", "lost")))
	d.start()
	d.admin("", "mailbox", "create", "-u", a, "Archive")
	d.admin("", "mailbox", "update", "-u", a, "--uid-validity", "7", "Archive")
	survives("a changed UIDVALIDITY")
	d.admin(base.data, "save", "-u", a, "-m", "Archive")
	survives("restoring the mailbox")

	d.admin("", "expunge", "-u", a, "mailbox", "Archive", "all")
	waitFor(t, "the sending to be withdrawn", func() bool { return get(t, link).status == http.StatusGone && len(w.files("media")) == 0 })
}

func TestSentCopyWithOtherMediaIsLeftAlone(t *testing.T) {
	t.Parallel()
	w := startWatched(t)
	other := testenv.WAV(200_000, 2)
	w.boxes.admin(mailWith(other, "Message-ID: <1@client.test>"), "save", "-u", "a@sender.test", "-m", "Sent")
	w.send(mailWith(clip, "Message-ID: <1@client.test>"), "x@plain.test")
	w.waitForLog("leaving a copy in Sent as it is")
	if sent := w.boxes.letters("a@sender.test", "Sent"); len(sent) != 1 || !sent[0].holds(t, other) {
		t.Error("the copy was changed")
	}
}

func TestSentCopiesThatMustNotWithdraw(t *testing.T) {
	t.Parallel()
	const a = "a@sender.test"
	w := startWatched(t)
	d := w.boxes
	moved, twice := mailWith(clip, "Message-ID: <moved@client.test>"), mailWith(clip, "Message-ID: <twice@client.test>")
	d.admin(moved, "save", "-u", a, "-m", "Sent")
	d.admin("", "flags", "add", "-u", a, `\Deleted`, "mailbox", "Sent")
	d.admin(twice, "save", "-u", a, "-m", "Sent")
	d.admin(twice, "save", "-u", a, "-m", "Sent")
	for _, message := range []string{moved, twice, twice} {
		w.send(message, "x@plain.test")
	}
	w.drain()
	w.rounds(a)
	if got := d.admin("", "search", "-u", a, "mailbox", "Sent", "smaller", "5000"); strings.Count(got, "\n") != 2 {
		t.Errorf("base messages in Sent: %q", got)
	}
	d.admin("", "expunge", "-u", a, "mailbox", "Sent", "all")
	if w.rounds(a); len(w.list()) != 3 {
		t.Errorf("%d sendings are left", len(w.list()))
	}
}

func TestTurningTheWatchOffKeepsOnlyCopies(t *testing.T) {
	t.Parallel()
	const a = "a@sender.test"
	w := startWatched(t, "store.lifetime = '0s'")
	message := mailWith(clip, "Message-ID: <1@client.test>")
	w.boxes.admin(message, "save", "-u", a, "-m", "Sent")
	w.send(message, "x@plain.test")
	w.send(mailWith(testenv.WAV(200_000, 2)), "b@sender.test")
	w.drain()
	w.rounds(a)
	w.stop()
	w.configure("store.after_expiry = 'delete'")
	w.start()
	waitFor(t, "what only a recipient held to go", func() bool { return len(w.list()) == 1 })
	wantFile(t, w.boxes.letters(a, "Sent")[0].link(t), clip)
}

func TestMediaStaysWhileALocalRecipientKeepsTheMail(t *testing.T) {
	t.Parallel()
	const b, c = "b@sender.test", "c@sender.test"
	w := startWatched(t)
	w.send(mailWith(clip, "CM-Expires: 0s"), b)
	wantAll(t, try(t, w.mx, "x@elsewhere.test", mailWith(testenv.WAV(200_000, 2)), b, c), "250 ")
	w.drain()
	w.rounds(b)
	w.rounds(c)
	if w.cmstore("gc"); len(w.list()) != 3 || w.list()[0].State != "held" {
		t.Fatalf("stored: %+v", w.list())
	}

	w.boxes.admin("", "expunge", "-u", b, "mailbox", "INBOX", "all")
	waitFor(t, "b to let go", func() bool { all := w.list(); return len(all) == 2 && all[0].State == "expendable" })
	wantFile(t, w.boxes.letters(c, "")[0].link(t), testenv.WAV(200_000, 2))
	w.boxes.admin("", "expunge", "-u", c, "mailbox", "INBOX", "all")
	waitFor(t, "the received media to be freed", func() bool { return len(w.list()) == 1 && len(w.files("media")) == 1 })
}
