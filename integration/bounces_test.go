package integration

import (
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"cmmail/internal/testenv"
)

var threeRecipients = []string{"b@plain.test", "c@plain.test", "d@plain.test"}

func TestTemporaryFaultsLoseNothingAndBounceNothing(t *testing.T) {
	t.Parallel()
	// Without its first bytes the file is not media, so it stays attached. It is more than a socket's buffers hold.
	large := testenv.WAV(8<<20, 1)[4:]
	largeMail := mailWith(large)

	for _, fault := range []struct{ step, reply string }{
		{step: "connect", reply: "554 no service"},
		{step: "connect", reply: hang},
		{step: "MAIL", reply: "451 4.3.0 later"},
		{step: "RCPT TO:<c@", reply: "450 4.2.0 later"},
		{step: "RCPT TO:<c@", reply: drop},
		{step: "DATA", reply: "451 4.3.0 later"},
		{step: "body", reply: drop},
		{step: "body", reply: hang},
		{step: ".", reply: "451 4.3.0 later"},
		{step: ".", reply: hang},
		{step: ".", reply: "nonsense"},
	} {
		t.Run(fault.step+" "+fault.reply, func(t *testing.T) {
			t.Parallel()
			s := startSystem(t, "delivery.retry_min = '100ms'", "delivery.timeout = '3s'")
			mails := []string{mailWith(clip)}
			if fault.step == "body" {
				mails = append(mails, largeMail)
			}

			for n, mail := range mails {
				s.relay.on(replyOnce(fault.step, fault.reply))
				s.send(mail, threeRecipients...)
				s.drain()
				for _, rcpt := range threeRecipients {
					if got := s.relay.to(rcpt); len(got) != n+1 || (n == 1 && !got[1].holds(t, large)) {
						t.Fatalf("%s has %d mails, or a damaged one", rcpt, len(got))
					}
					wantFile(t, s.relay.wait(rcpt).link(t), clip)
				}

				waitFor(t, "the fault to be met", func() bool { return s.countInLog("msg=deferred") > n })
				if len(s.relay.to("a@sender.test")) > 0 {
					t.Error("the mail was bounced")
				}
			}
		})
	}
}

func TestOneOfThreeIsRefused(t *testing.T) {
	t.Parallel()
	s := startSystem(t)

	refused := make(chan string, 1)
	s.relay.on(func(step string, msg message) string {
		if step != "." || msg.to[0] != "c@plain.test" {
			return ""
		}
		link := testenv.LinkPattern.FindString(msg.data)
		refused <- link
		return "550-5.7.1 we do not like\r\n550 5.7.1 " + link
	})

	c := dialSMTP(t, s.filter)
	c.command("MAIL FROM:<a@sender.test> RET=FULL ENVID=my+2Bid", "250")
	for _, rcpt := range threeRecipients {
		c.command("RCPT TO:<"+rcpt+"> ORCPT=rfc822;old-"+rcpt, "250")
	}

	c.data(mailWith(clip))
	s.drain()

	link := <-refused
	bounce := s.relay.wait("a@sender.test")
	leaves := bounce.leaves(t)
	got := fmt.Sprintf("<%s> %d %s %s %s", bounce.from, s.relay.count(), leaves[0].Type, leaves[1].Type, leaves[2].Type)
	if got != "<> 3 text/plain message/delivery-status text/rfc822-headers" {
		t.Errorf("got %s", got)
	}
	wantContains(t, bounce.data, "multipart/report; report-type=delivery-status", "Subject: Our trip",
		"Original-Envelope-Id: my+id\r\nReporting-MTA: dns; mail.sender.test\r\n",
		"\r\n\r\nOriginal-Recipient: rfc822; old-c@plain.test\r\nFinal-Recipient: rfc822; c@plain.test\r\n"+
			"Action: failed\r\nStatus: 5.7.1\r\n",
		"Diagnostic-Code: smtp; 550 5.7.1 we do not like")

	for _, secret := range []string{link[len(link)-26:], "See the clip", "Final-Recipient: rfc822; b@"} {
		if strings.Contains(bounce.data+s.log(), secret) {
			t.Errorf("the bounce or the log holds %q", secret)
		}
	}
	if page := get(t, link); page.status != http.StatusGone || !strings.Contains(page.body, "a@sender.test") {
		t.Errorf("the refused link gives %d", page.status)
	}
	wantStatus(t, link+"/original", http.StatusGone)
	wantFile(t, s.relay.wait("b@plain.test").link(t), clip)
}

func TestGivingUp(t *testing.T) {
	t.Parallel()
	s := startSystem(t, "delivery.retry_min = '100ms'", "delivery.give_up = '1s'")

	s.relay.on(func(step string, _ message) string {
		if strings.Contains(step, "@plain.test") {
			return "450 4.2.1 busy"
		}
		return ""
	})

	s.send(mailWith(clip), threeRecipients...)
	s.drain()
	got := s.relay.received()
	if len(got) != 1 || strings.Count(got[0].data, "Action: failed\r\nStatus: 4.4.7") != 3 {
		t.Errorf("got %+v", got)
	}
	waitFor(t, "the media to be freed", func() bool { return len(s.files("media")) == 0 })
}

func TestWhoIsNotified(t *testing.T) {
	t.Parallel()
	s := startSystem(t)

	s.relay.on(func(step string, _ message) string {
		if strings.Contains(step, "TO:<nobody@") {
			return "550 5.1.1 unknown"
		}
		return ""
	})

	send := func(from, rcpt string) []message {
		before := s.relay.count()
		c := dialSMTP(t, s.filter)
		c.command("MAIL FROM:"+from, "250")
		c.command("RCPT TO:"+rcpt, "250")
		c.data(plainMail)
		s.drain()
		return s.relay.received()[before:]
	}

	for _, c := range []struct{ from, to string }{
		{from: "<>", to: "<nobody@plain.test>"},
		{from: "<a@sender.test>", to: "<nobody@plain.test> NOTIFY=NEVER"},
		{from: "<nobody@sender.test>", to: "<nobody@plain.test>"},
	} {
		if got := send(c.from, c.to); len(got) > 0 {
			t.Errorf("%v: got %+v", c, got)
		}
	}
	wantContains(t, send("<a@sender.test>", "<b@plain.test> NOTIFY=SUCCESS")[1].data, "Action: relayed")

	s.stop()
	s.relay.advertise("DSN")
	s.start()
	const (
		from = "<a@sender.test> RET=HDRS ENVID=a+2Bb"
		to   = "<b@plain.test> NOTIFY=SUCCESS,DELAY ORCPT=rfc822;b+2Bx@plain.test"
		want = "MAIL FROM:" + from + "\nRCPT TO:" + to
	)
	got := send(from, to)
	if len(got) != 1 || got[0].commands != want {
		t.Errorf("got %+v", got)
	}
}

func TestRecipientLimitOfTheNextHop(t *testing.T) {
	t.Parallel()
	s := startSystem(t)

	s.relay.on(func(step string, msg message) string {
		if strings.HasPrefix(step, "RCPT") && len(msg.to) == 50 {
			return "452 4.5.3 too many"
		}
		return ""
	})

	var to []string
	for i := range 120 {
		to = append(to, fmt.Sprintf("r%d@plain.test", i))
	}

	s.send(plainMail, to...)
	s.drain()
	if s.relay.count() != 3 || len(s.relay.received()[2].to) != 20 {
		t.Errorf("got %d transactions", s.relay.count())
	}
}

func TestRecipientLimitIsNeverABounce(t *testing.T) {
	t.Parallel()
	s := startSystem(t)
	s.relay.on(replies(map[string]string{"RCPT TO:<c@plain.test>": "552 5.5.3 too many", ".": "451 later"}))
	s.send(plainMail, "b@plain.test", "c@plain.test")
	waitFor(t, "both to be deferred", func() bool { return s.countInLog("msg=deferred") == 2 })
}

func TestFirstRetryIsAfterFiveMinutes(t *testing.T) {
	t.Parallel()
	s := startSystem(t)
	s.relay.on(replies(map[string]string{"DATA": "451 later"}))
	s.send(plainMail, "b@plain.test")
	s.waitForLog("retry_in=" + (5 * time.Minute).String())
}
