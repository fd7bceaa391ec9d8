package integration

import (
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"cmmail/internal/testenv"
)

var three = []string{"b@plain.test", "c@plain.test", "d@plain.test"}

func TestTemporaryFaultsLoseNothingAndBounceNothing(t *testing.T) {
	t.Parallel()
	large := testenv.WAV(8<<20, 1)[4:] // not media, and more than a socket holds
	for _, fault := range [][2]string{
		{"connect", "554 no service"}, {"connect", hang}, {"MAIL", "451 4.3.0 later"}, {"RCPT TO:<c@", "450 4.2.0 later"}, {"RCPT TO:<c@", drop},
		{"DATA", "451 4.3.0 later"}, {"body", drop}, {"body", hang}, {".", "451 4.3.0 later"}, {".", hang}, {".", "nonsense"},
	} {
		t.Run(fault[0]+" "+fault[1], func(t *testing.T) {
			t.Parallel()
			s := startSystem(t, "delivery.retry_min = '100ms'", "delivery.timeout = '3s'")
			for n, message := range []string{mailWith(clip), mailWith(large)} {
				if n == 1 && fault[0] != "body" {
					break
				}
				struck := false
				s.relay.on(func(step string, _ letter) string {
					if struck || !strings.HasPrefix(step, fault[0]) {
						return ""
					}
					struck = true
					return fault[1]
				})
				s.send(message, three...)
				s.drain()
				for _, rcpt := range three {
					if got := s.relay.to(rcpt); len(got) != n+1 || (n == 1 && !got[1].holds(t, large)) {
						t.Fatalf("%s has %d mails, or a damaged one", rcpt, len(got))
					}
					wantFile(t, s.relay.wait(rcpt).link(t), clip)
				}
				waitFor(t, "the fault to be met", func() bool { return strings.Count(s.log(), "msg=deferred") > n })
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
	s.relay.on(func(step string, l letter) string {
		if step != "." || l.to[0] != "c@plain.test" {
			return ""
		}
		link := testenv.LinkPattern.FindString(l.data)
		refused <- link
		return "550-5.7.1 we do not like\r\n550 5.7.1 " + link
	})
	c := greet(t, s.filter)
	c.say("MAIL FROM:<a@sender.test> RET=FULL ENVID=my+2Bid", "250")
	for _, rcpt := range three {
		c.say("RCPT TO:<"+rcpt+"> ORCPT=rfc822;old-"+rcpt, "250")
	}
	c.data(mailWith(clip))
	s.drain()

	link, bounce := <-refused, s.relay.wait("a@sender.test")
	leaves := bounce.leaves(t)
	if got := fmt.Sprintf("<%s> %d %s %s %s", bounce.from, len(s.relay.received()), leaves[0].Type, leaves[1].Type, leaves[2].Type); got != "<> 3 text/plain message/delivery-status text/rfc822-headers" {
		t.Errorf("got %s", got)
	}
	wantAll(t, bounce.data, "multipart/report; report-type=delivery-status", "Subject: Our trip", "Original-Envelope-Id: my+id\r\nReporting-MTA: dns; mail.sender.test\r\n",
		"\r\n\r\nOriginal-Recipient: rfc822; old-c@plain.test\r\nFinal-Recipient: rfc822; c@plain.test\r\nAction: failed\r\nStatus: 5.7.1\r\n",
		"Diagnostic-Code: smtp; 550 5.7.1 we do not like")
	for _, secret := range []string{link[len(link)-26:], "See the clip", "Final-Recipient: rfc822; b@"} {
		if strings.Contains(bounce.data+s.log(), secret) {
			t.Errorf("the bounce or the log holds %q", secret)
		}
	}
	if got := get(t, link); got.status != http.StatusGone || !strings.Contains(got.body, "a@sender.test") || get(t, link+"/original").status != http.StatusGone {
		t.Errorf("the refused link gives %d", got.status)
	}
	wantFile(t, s.relay.wait("b@plain.test").link(t), clip)
}

func TestGivingUp(t *testing.T) {
	t.Parallel()
	s := startSystem(t, "delivery.retry_min = '100ms'", "delivery.give_up = '1s'")
	s.relay.on(func(step string, _ letter) string {
		if strings.Contains(step, "@plain.test") {
			return "450 4.2.1 busy"
		}
		return ""
	})
	s.send(mailWith(clip), three...)
	s.drain()
	if got := s.relay.received(); len(got) != 1 || strings.Count(got[0].data, "Action: failed\r\nStatus: 4.4.7") != 3 {
		t.Errorf("got %+v", got)
	}
	waitFor(t, "the media to be freed", func() bool { return len(s.files("media")) == 0 })
}

func TestWhoIsNotified(t *testing.T) {
	t.Parallel()
	s := startSystem(t)
	s.relay.on(func(step string, _ letter) string {
		if strings.Contains(step, "TO:<nobody@") {
			return "550 5.1.1 unknown"
		}
		return ""
	})
	send := func(from, rcpt string) []letter {
		before := len(s.relay.received())
		c := greet(t, s.filter)
		c.say("MAIL FROM:"+from, "250")
		c.say("RCPT TO:"+rcpt, "250")
		c.data(plainMail)
		s.drain()
		return s.relay.received()[before:]
	}
	for _, c := range [][2]string{{"<>", "<nobody@plain.test>"}, {"<a@sender.test>", "<nobody@plain.test> NOTIFY=NEVER"}, {"<nobody@sender.test>", "<nobody@plain.test>"}} {
		if got := send(c[0], c[1]); len(got) > 0 {
			t.Errorf("%v: got %+v", c, got)
		}
	}
	wantAll(t, send("<a@sender.test>", "<b@plain.test> NOTIFY=SUCCESS")[1].data, "Action: relayed")

	s.stop()
	s.relay.offer("DSN")
	s.start()
	got := send("<a@sender.test> RET=HDRS ENVID=a+2Bb", "<b@plain.test> NOTIFY=SUCCESS,DELAY ORCPT=rfc822;b+2Bx@plain.test")
	if want := "MAIL FROM:<a@sender.test> RET=HDRS ENVID=a+2Bb\nRCPT TO:<b@plain.test> NOTIFY=SUCCESS,DELAY ORCPT=rfc822;b+2Bx@plain.test"; len(got) != 1 || got[0].commands != want {
		t.Errorf("got %+v", got)
	}
}

func TestRecipientLimitOfTheNextHop(t *testing.T) {
	t.Parallel()
	s := startSystem(t)
	s.relay.on(func(step string, l letter) string {
		if strings.HasPrefix(step, "RCPT") && len(l.to) == 50 {
			return "452 4.5.3 too many"
		}
		return ""
	})
	var to []string
	for i := range 120 {
		to = append(to, fmt.Sprintf("r%d@plain.test", i))
	}
	s.send(plainMail, to...)
	if s.drain(); len(s.relay.received()) != 3 || len(s.relay.received()[2].to) != 20 {
		t.Errorf("got %d transactions", len(s.relay.received()))
	}
}

func TestRecipientLimitIsNeverABounce(t *testing.T) {
	t.Parallel()
	s := startSystem(t)
	s.relay.on(func(step string, _ letter) string {
		return map[string]string{"RCPT TO:<c@plain.test>": "552 5.5.3 too many", ".": "451 later"}[step]
	})
	s.send(plainMail, "b@plain.test", "c@plain.test")
	waitFor(t, "both to be deferred", func() bool { return strings.Count(s.log(), "msg=deferred") == 2 })
}

func TestFirstRetryIsAfterFiveMinutes(t *testing.T) {
	t.Parallel()
	s := startSystem(t)
	s.relay.on(func(step string, _ letter) string { return map[string]string{"DATA": "451 later"}[step] })
	s.send(plainMail, "b@plain.test")
	s.waitForLog("retry_in=" + (5 * time.Minute).String())
}
