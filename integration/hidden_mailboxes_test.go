package integration

import (
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestHiddenFoldersAreNotTakenForDeletion(t *testing.T) {
	t.Parallel()
	const a = "a@sender.test"
	d := newDovecot(t)
	documented := d.settings + d.dialect.acl
	// Without its last setting, the documented passdb leaves the master user a guest.
	asGuest := strings.ReplaceAll(documented, "userdb_acl_user", "userdb_unused") + d.dialect.aclForMaster
	restart := func(settings string) {
		d.stop()
		d.settings = settings
		d.start()
	}
	d.settings = documented
	d.start()
	s := startIMAPSystemWith(t, d)

	mail := mailWith(clip, "Message-ID: <1@client.test>")
	d.doveadm(mail, "save", "-u", a, "-m", "Sent")
	d.doveadm("", "mailbox", "create", "-u", a, "Archive")
	s.send(mail, "x@plain.test")
	link := s.relay.wait("x@plain.test").link(t)
	s.waitForBaseInSent(a)
	s.waitForPolls(a)

	survives := func(cause string) {
		t.Helper()
		s.waitForLog(cause)
		s.waitForPolls(a)
		if get(t, link).status != http.StatusOK {
			t.Fatalf("the sending was withdrawn, although %s", cause)
		}
	}
	restart(asGuest)
	survives("denies access to INBOX: the master user lacks the owner's rights")

	// The mail moves from a folder that the master user may see to one that it may not.
	d.doveadm("", "move", "-u", a, "Archive", "mailbox", "Sent", "all")
	d.doveadm("", "acl", "set", "-u", a, "Sent", "user=cmmail", "lookup", "read")
	d.doveadm("", "acl", "set", "-u", a, "INBOX", "user=cmmail", "lookup", "read")
	survives("INBOX is read-only")
	d.doveadm("", "acl", "set", "-u", a, "INBOX", "user=cmmail", "all")
	survives("the ACL of INBOX names cmmail")

	// The same rights come from the global ACL.
	d.doveadm("", "acl", "delete", "-u", a, "INBOX", "user=cmmail")
	check(t, os.WriteFile(filepath.Join(d.dir, "global-acl"), []byte("INBOX user=cmmail lrwstipekxa\n"), 0o644))
	restart(asGuest + d.dialect.globalACL)
	survives("the ACL of INBOX names")

	restart(documented)
	d.doveadm("", "expunge", "-u", a, "mailbox", "Archive", "all")
	waitFor(t, "the sending to be withdrawn", func() bool { return get(t, link).status == http.StatusGone })
}

func TestAnAliasHasNoMailboxToWatch(t *testing.T) {
	t.Parallel()
	s := startIMAPSystem(t, "store.lifetime = '0s'")
	mail := mailWith(clip, "Message-ID: <1@client.test>")
	wantContains(t, sendMail(t, s.filter, "sales@sender.test", mail, "x@plain.test"), "250 ")
	s.waitForLog("sales@sender.test: the IMAP server has no such user")
	if all := s.list(); len(all) != 1 || all[0].State != "expendable" {
		t.Errorf("stored: %+v", all)
	}
}
