package esmtp

import (
	"fmt"
	"strings"
	"testing"
)

func TestAnAbandonedMessageNeverSuppliesTheReplyToTheNext(t *testing.T) {
	const (
		envelope = "MAIL FROM:<a@x>\r\nRCPT TO:<b@y>\r\n"
		rounds   = 50
	)
	for _, ending := range []string{"RSET\r\n", "EHLO again.test\r\n"} {
		for _, firstChunk := range []string{"BDAT 0\r\n", "BDAT 4\r\nlost"} {
			box := &inbox{}
			c := start(t, newTestServer(box))
			for range rounds {
				// The commands come in one piece, so that the server has no reason to pause between them.
				c.write(envelope + firstChunk + ending + envelope + "BDAT 4 LAST\r\nkept")
				for range 6 {
					c.expect("250")
				}
				c.expect("250 2.0.0 Queued as Q1")
			}
			for _, accepted := range box.want(t, rounds) {
				if accepted.message != "kept" {
					t.Fatalf("%q was accepted", accepted.message)
				}
			}
		}
	}
}

func TestNOOPBetweenChunksKeepsTheMessage(t *testing.T) {
	box := &inbox{}
	c := start(t, newTestServer(box))
	c.beginTransaction()
	c.say("BDAT 3\r\na", "250 ")
	c.say("NOOP", "250 ")
	c.say("BDAT 3 LAST\r\nb", "250 2.0.0 Queued")
	if got := box.want(t, 1)[0].message; got != "a\r\nb\r\n" {
		t.Errorf("got %q", got)
	}
}

func TestVeryLongRecipientsNeedSeveralTransactions(t *testing.T) {
	box := &inbox{}
	server := newTestServer(box)
	server.MaxRecipients = 1000
	c := start(t, server)
	c.say("MAIL FROM:<a@x>", "250 ")

	// RFC 5321 §4.5.3.1.8 asks for room for 100 recipients.
	original := strings.Repeat("o", maxORCPT-2) + "@y"
	taken := 0
	for taken < server.MaxRecipients {
		reply := c.say(fmt.Sprintf("RCPT TO:<%0*d@y> ORCPT=rfc822;%s", maxAddress-2, taken, original), "")
		if strings.HasPrefix(reply, "452 4.5.3 ") {
			break
		}
		taken++
	}
	c.say("BDAT 0 LAST", "250 ")
	if got := len(box.want(t, 1)[0].env.Recipients); got != taken || taken < 100 || taken > 200 {
		t.Errorf("%d recipients were taken, and the message has %d", taken, got)
	}
}
