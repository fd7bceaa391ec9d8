package integration

import (
	"fmt"
	"strings"
	"testing"
	"time"
)

// A lastHop is a system with a delivery listener. The tests play its MTA, and mailboxes is its next hop.
type lastHop struct {
	*system
	delivery  string
	mailboxes *sink
}

func startLastHop(t *testing.T, settings ...string) lastHop {
	s := lastHop{system: newSystem(t), delivery: freeAddress(), mailboxes: newSink(t, "DSN")}
	s.configure(append([]string{
		fmt.Sprintf("smtp.listen = [{address = %q}, {address = %q, role = 'delivery'}]", s.filter, s.delivery),
		fmt.Sprintf("incoming.next_hop = %q", s.mailboxes.addr),
	}, settings...)...)
	s.start()
	return s
}

// deliver hands a mail to the delivery listener, and returns what its one recipient gets.
func (s lastHop) deliver(from, mail, to string) message {
	s.t.Helper()
	return s.mailboxes.next(to, func() { wantContains(s.t, sendMail(s.t, s.delivery, from, mail, to), "250 ") })
}

func TestTheDeliveryRoleTrustsItsMTA(t *testing.T) {
	t.Parallel()
	s := startLastHop(t, "incoming.max_size = '10KB'", "smtp.max_size = '10KB'", "smtp.max_connections_per_client = 1")

	const results = "Authentication-Results: mail.sender.test; dkim=pass"
	dialSMTP(t, s.delivery)
	c := dialSMTP(t, s.delivery)
	c.command("MAIL FROM:<> SIZE=300000 RET=HDRS ENVID=e1", "250")
	c.command("RCPT TO:<b@sender.test> NOTIFY=NEVER ORCPT=rfc822;team@sender.test", "250")
	wantContains(t, c.data(mailWith(clip, results)), "250 ")

	got := s.mailboxes.wait("b@sender.test")
	wantFile(t, got.link(t), clip)
	wantContains(t, got.commands, "RET=HDRS ENVID=e1", "NOTIFY=NEVER ORCPT=rfc822;team@sender.test")
	wantContains(t, got.data, results)
	if n := strings.Count(got.data, "Authentication-Results"); n != 1 {
		t.Errorf("%d Authentication-Results fields", n)
	}
	if got := s.deliver("x@else.test", plainMail, "c@sender.test"); got.withoutReceived() != plainMail {
		t.Errorf("plain mail became:\n%s", got.data)
	}
}

func TestTheDeliveryRoleLeavesRefusalsToItsMTAAndNeverRelays(t *testing.T) {
	t.Parallel()
	s := startLastHop(t)
	s.mailboxes.on(replies(map[string]string{
		"RCPT TO:<nobody@sender.test>": "550 5.1.1 unknown",
		"RCPT TO:<full@sender.test>":   "552 5.2.2 full",
	}))

	c := dialSMTP(t, s.delivery)
	c.envelope("x@else.test", "b@sender.test")
	c.command("RCPT TO:<nobody@sender.test>", "550 5.1.1")
	c.command("RCPT TO:<full@sender.test>", "552 5.2.2")
	wantContains(t, c.command("RCPT TO:<b@plain.test>", "451 4.3.5"), "plain.test", "local_domains")
	c.command("RCPT TO:<b%plain.test@sender.test>", "451 4.3.5")
	s.mailboxes.down()
	wantContains(t, c.command("RCPT TO:<c@sender.test>", "451 4.4.1"), "incoming.next_hop", s.mailboxes.addr)
	c.conn.Close()
	if n := s.relay.connected(); n != 0 {
		t.Errorf("the relay had %d connections", n)
	}
}

func TestTheSecondPassUndoesNothing(t *testing.T) {
	t.Parallel()
	s := startLastHop(t)
	s.send(mailWith(clip, "CM-Delivery: bulk", "Message-ID: <1@sender.test>"), "b@sender.test", "x@plain.test")
	if outside := s.relay.wait("x@plain.test"); strings.Contains(outside.data, "CM-Pass") {
		t.Error("the mark has left the site")
	}

	marked := s.relay.wait("b@sender.test").data
	got := s.deliver("a@sender.test", marked, "b@sender.test")
	if !got.holds(t, clip) || strings.Contains(got.data, "CM-Pass") {
		t.Errorf("bulk that was asked for became:\n%.2000s", got.data)
	}

	// Neither a local sender nor the mark of another mail keeps mail from being incoming.
	for _, mail := range []string{mailWith(clip), strings.Replace(marked, "<1@", "<2@", 1)} {
		wantFile(t, s.deliver("a@sender.test", mail, "c@sender.test").link(t), clip)
	}
}

func TestKeptMailAndNoticesPassTheIncomingRulesBy(t *testing.T) {
	t.Parallel()
	s := startLastHop(t, "store.receipts = true", `rule = [
		{direction = 'outgoing', to = ['archive@sender.test'], attachments = 'keep', hidden = true},
		{direction = 'incoming', header = {X-Spam-Flag = 'yes'}, attachments = 'keep'},
	]`)
	s.send(mailWith(clip), "archive@sender.test", "x@plain.test")
	original := s.relay.wait("archive@sender.test").data
	if !s.deliver("a@sender.test", original, "archive@sender.test").holds(t, clip) {
		t.Error("the archive's copy has lost its attachment")
	}
	wantContains(t, s.relay.wait("a@sender.test").data, "CM-Pass: ")
	if !s.deliver("x@else.test", mailWith(clip, "X-Spam-Flag: YES"), "b@sender.test").holds(t, clip) {
		t.Error("spam has lost its attachment")
	}
}

func TestOnlyOtherSystemsLinksAreCopied(t *testing.T) {
	t.Parallel()
	other := startBob(t)
	s := startLastHop(t, "forward.prefetch = true", allowLoopback)

	// Both are due at once, and the one that came first would be copied first.
	expires := time.Now().Add(time.Second).Format(time.RFC1123Z)
	for _, link := range []string{s.sendClip(1, "x@plain.test"), other.sendClip(2, "x@plain.test")} {
		s.deliver("x@else.test", "Link-Expiration: <"+link+"> "+expires+"\r\n"+plainMail, "b@sender.test")
	}
	s.waitForLog("host=" + other.http)
	s.stop()
	if n := s.countInLog("copied a link"); n != 1 {
		t.Errorf("%d links were copied", n)
	}
}

func TestIncomingMailWithoutMediaNeedsNoRoomInTheStore(t *testing.T) {
	t.Parallel()
	s := startLastHop(t, "store.min_free = '1000TB'")
	s.deliver("x@else.test", mailWithFile("report.pdf", []byte(strings.Repeat("%PDF", 9000))), "b@sender.test")
	wantContains(t, sendMail(t, s.delivery, "x@else.test", mailWith(clip), "b@sender.test"), "452 4.3.1")
}

func TestIncomingMailWithoutMediaNeedsNoStore(t *testing.T) {
	t.Parallel()
	c := newCluster(t)
	delivery := freeAddress()
	mailboxes := newSink(t)
	s := c.node("forward.prefetch = true", fmt.Sprintf("incoming.next_hop = %q", mailboxes.addr),
		fmt.Sprintf("smtp.listen = [{address = %q, role = 'delivery'}]", delivery))
	s.start()
	c.postgres.Crash()

	link := "http://127.0.0.1:9/cm/lkohnoy3weowqdl7adsdvsnimg"
	withLink := "Link-Expiration: <" + link + "> Wed, 20 Jan 2100 09:00:00 +0000\r\n" + plainMail + link + "\r\n"
	wantContains(t, sendMail(t, delivery, "x@else.test", withLink, "b@sender.test"), "250 ")
	mailboxes.wait("b@sender.test")
	wantContains(t, sendMail(t, delivery, "x@else.test", mailWith(clip), "b@sender.test"), "451 4.3.0")
}
