package integration

import (
	"fmt"
	"strings"
	"testing"
)

const (
	hiddenAddress     = "journal@vault.test"
	hiddenRule        = `rule = [{to = ["journal@vault.test"], attachments = "keep", hidden = true}]`
	sitePostmaster    = "postmaster@sender.test"
	refusedAsNoSuchTo = "550 5.1.1 unknown"
)

// sendWithParams is send for recipients that have parameters, such as "<b@x> NOTIFY=SUCCESS".
func (s *system) sendWithParams(mail string, recipients ...string) string {
	s.t.Helper()
	c := dialSMTP(s.t, s.filter)
	defer c.conn.Close()
	c.envelope("a@sender.test")
	for _, recipient := range recipients {
		c.command("RCPT TO:"+recipient, "250")
	}
	return submatch(s.t, `^250 .*Queued as (\w+)`, c.data(mail))
}

// wantSenderNotToldOf checks all mail to the sender.
func (s *system) wantSenderNotToldOf(secret string) {
	s.t.Helper()
	for _, msg := range s.relay.to("a@sender.test") {
		if strings.Contains(fmt.Sprint(msg.data, msg.leaves(s.t)), secret) {
			s.t.Errorf("the sender is told of %s:\n%s", secret, msg.data)
		}
	}
}

func TestTheNextHopCannotTellOfAHiddenRecipient(t *testing.T) {
	t.Parallel()
	s := startSystem(t, hiddenRule)
	recipients := []string{"<b@plain.test> NOTIFY=SUCCESS", "<" + hiddenAddress + "> NOTIFY=SUCCESS,FAILURE"}

	s.sendWithParams(plainMail, recipients...)
	s.drain()
	if got := s.relay.wait(hiddenAddress); got.from != sitePostmaster || len(got.to) != 1 {
		t.Errorf("a hop without DSN gets:\n%s", got.commands)
	}
	wantContains(t, s.relay.wait("a@sender.test").text(t), "relayed", "b@plain.test")
	s.wantSenderNotToldOf("vault")

	s.stop()
	s.relay.advertise("DSN")
	s.start()
	got := s.relay.next(hiddenAddress, func() { s.sendWithParams(plainMail, recipients...) })
	if got.commands != "MAIL FROM:<a@sender.test>\nRCPT TO:<"+hiddenAddress+"> NOTIFY=NEVER" {
		t.Errorf("a hop with DSN gets:\n%s", got.commands)
	}
}

func TestOnlyThePostmasterHearsOfAHiddenCopyThatFails(t *testing.T) {
	t.Parallel()
	s := startSystem(t, hiddenRule, "store.receipts = true")
	s.relay.on(replies(map[string]string{
		"RCPT TO:<" + hiddenAddress + ">": "450 4.2.0 later",
		"RCPT TO:<c@plain.test>":          refusedAsNoSuchTo,
	}))
	id := s.sendWithParams(mailWith(clip), "<b@plain.test>", "<c@plain.test>", "<"+hiddenAddress+"> NOTIFY=NEVER")
	waitFor(t, "the bounce and the receipt", func() bool { return len(s.relay.to("a@sender.test")) == 2 })
	s.waitForLog("msg=deferred")
	wantContains(t, s.cmmta("queue", "show", id), hiddenAddress+": waiting\n  hidden from the sender")

	s.relay.on(replies(map[string]string{"RCPT TO:<" + hiddenAddress + ">": refusedAsNoSuchTo}))
	s.cmmta("queue", "retry")
	s.drain()
	report := s.relay.wait(sitePostmaster)
	wantContains(t, report.text(t), hiddenAddress, refusedAsNoSuchTo, "Our trip", id)
	wantContains(t, s.log(), "level=ERROR msg=bounced id="+id+" to="+hiddenAddress)
	s.wantSenderNotToldOf("vault")

	// With always_bcc, the report comes back for the journal too.
	sendMail(t, s.filter, "", report.data, hiddenAddress)
	s.drain()
	toSender := s.relay.to("a@sender.test")
	reports := s.relay.to(sitePostmaster)
	if len(toSender)+len(reports) != 3 {
		t.Errorf("%d mails to the sender, and %d to the postmaster", len(toSender), len(reports))
	}
}

func TestThePostmasterHearsOfALocalArchiveThatRefusesItsCopy(t *testing.T) {
	t.Parallel()
	const archive = "archive@sender.test"
	s := startLastHop(t, `rule = [{direction = "outgoing", to = ["archive@sender.test"], hidden = true}]`)
	s.mailboxes.on(replyOnce("RCPT", "552 5.2.2 full"))
	s.relay.advertise("DSN")
	s.send(plainMail, archive)

	wantContains(t, sendMail(t, s.delivery, "a@sender.test", s.relay.wait(archive).data, archive), "250 ")
	wantContains(t, s.relay.wait(sitePostmaster).text(t), archive, "552 5.2.2 full")
	s.drain()
	s.wantSenderNotToldOf(archive)
}
