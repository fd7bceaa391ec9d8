package esmtp

import (
	"net/netip"
	"testing"
	"testing/synctest"
	"time"
)

func authPlain(actAs, user, password string) string {
	return "AUTH PLAIN " + encodeBase64(actAs+"\x00"+user+"\x00"+password)
}

func TestSubmissionNeedsTLSAndALogin(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		in := &inbox{}
		s := newTestServer(in)
		trust := requireLogin(t, s)
		c := start(t, s)
		c.say("MAIL FROM:<a@x>", "530 5.7.0 Use STARTTLS")
		c.say(authPlain("", "bob", "pw"), "538 ")

		c.startTLS(trust)
		c.say("MAIL FROM:<a@x>", "530 5.7.0 Log in first")
		c.say("AUTH CRAM-MD5", "504 ")
		c.say(authPlain("alice", "bob", "pw"), "535 5.7.8 One user")
		// An answer that looks like a command is not framed as one.
		c.say("AUTH LOGIN", "334 ")
		c.say("BDAT", "334 ")
		c.say("*", "501 ")

		c.say("AUTH LOGIN", "334 ")
		c.say(encodeBase64("bob"), "334 ")
		c.say(encodeBase64("pw"), "235 ")
		c.beginTransaction()
		c.say("BDAT 0 LAST", "250 ")
		if peer := in.want(t, 1)[0].peer; peer.User != "bob@x" || !peer.TLS {
			t.Errorf("got %+v", peer)
		}
	})
}

func TestFailedLoginsEndTheConnection(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := newTestServer(&inbox{})
		trust := requireLogin(t, s)
		c := start(t, s)
		c.startTLS(trust)
		for range maxFailedLogins {
			c.say(authPlain("", "bob", "wrong"), "535 5.7.8 Wrong")
		}
		c.expectHangUp()
	})
}

func TestThrottleAllowsABurstAndThenOneAMinute(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var throttle Throttle
		client := netip.MustParsePrefix("127.0.0.1/32")
		guesses := func() int {
			count := 0
			for !throttle.locked(client) {
				throttle.fail(client)
				count++
			}
			return count
		}

		if got := guesses(); got != loginBurst {
			t.Errorf("%d guesses at first", got)
		}
		if throttle.locked(netip.MustParsePrefix("127.0.0.2/32")) {
			t.Error("another client is locked out too")
		}
		time.Sleep(loginInterval)
		if got := guesses(); got != 1 {
			t.Errorf("%d guesses after a minute", got)
		}
		time.Sleep(time.Hour)
		if got := guesses(); got != loginBurst {
			t.Errorf("%d guesses after an hour", got)
		}
	})
}
