package integration

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"cmmail/internal/testenv"
)

// numbered returns a format filled with each number below count.
func numbered(format string, count int) (all []string) {
	for n := range count {
		all = append(all, fmt.Sprintf(format, n))
	}
	return all
}

// mailWithFiles returns a mail with some recordings of 2 KB, all different.
func mailWithFiles(count int) string {
	parts := []string{textPart("Here")}
	for n := range count {
		parts = append(parts, testenv.Attachment(fmt.Sprint(n, ".wav"), clip[:2000+n]))
	}
	return "From: a@sender.test\r\n" + testenv.Multipart("mixed", parts...)
}

// startWithDomains starts a system that has no relay. The sink serves d0.test, d1.test and so on,
// and s.relay the system's own domain. healthy.test is at 127.0.0.3.
func startWithDomains(t testing.TB, count int) (s *system, far *sink) {
	p := port(freeAddress())
	far = newSinkAt(t, "127.0.0.2:"+p)
	zone := strings.Join(numbered("d%d.test. A 127.0.0.2\n", count), "") + "healthy.test. A 127.0.0.3\n"
	s = newSystem(t)
	names := newNameServer(t, zone)
	s.configure("delivery.relay", routeTo("sender.test", s.relay.addr), names.setting(), "delivery.mx_port = "+p)
	s.start()
	return s, far
}

// queueMailings has one user send media mails, each to many recipients.
func queueMailings(s *system, mails, recipients int) {
	to := numbered("r%d@plain.test", recipients)
	for range mails {
		reply := sendMail(s.t, s.filter, "heavy@sender.test", mailWithFiles(1), to...)
		wantContains(s.t, reply, "250 ")
	}
}

const lightRecipient = "light@plain.test"

// deliveriesAhead sends a plain mail, and returns how many others arrive between its 250 and itself.
func deliveriesAhead(s *system, next *sink) int {
	s.send(plainMail, lightRecipient)
	before := next.count()
	return max(0, placeOfLightMail(next)-before)
}

func placeOfLightMail(next *sink) int {
	next.wait(lightRecipient)
	return slices.IndexFunc(next.received(), func(msg message) bool { return msg.to[0] == lightRecipient })
}

// The order after a restart is not tested here, because it depends on how soon the queue has been read.
func TestSendersTakeTurns(t *testing.T) {
	t.Parallel()
	const mails, recipients = 25, 20
	s := startSystem(t)
	s.relay.on(func(step string, _ message) string {
		if strings.HasPrefix(step, "MAIL") {
			return "451 4.3.0 later"
		}
		return ""
	})
	queueMailings(s, mails, recipients)
	s.send(plainMail, lightRecipient)
	waitFor(t, "all to be deferred", func() bool { return s.countInLog("msg=deferred") == mails*recipients+1 })

	s.relay.on(nil)
	s.cmmta("queue", "retry")
	if ahead := placeOfLightMail(s.relay); ahead >= 100 {
		t.Errorf("%d deliveries went ahead of the other user's mail", ahead)
	}
	s.drain()
	if got := s.relay.count(); got != mails*recipients+1 {
		t.Errorf("%d deliveries, want each once", got)
	}
}

// stillOpen counts the connections that have not been closed.
func (s *sink) stillOpen() (count int) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, conn := range s.open {
		if conn.SetDeadline(time.Time{}) == nil {
			count++
		}
	}
	return count
}

func TestSilentDestinationsAreBoundedAndHoldUpNoOther(t *testing.T) {
	t.Parallel()
	const domains = 120
	s, far := startWithDomains(t, domains)
	healthy := newSinkAt(t, "127.0.0.3:"+port(far.addr))
	far.on(replies(map[string]string{"connect": hang}))
	s.send(plainMail, numbered("r@d%d.test", domains)...)
	s.send(plainMail, "b@healthy.test", "b@sender.test")
	healthy.wait("b@healthy.test")
	s.relay.wait("b@sender.test")

	// Some are only reached after others have hung up to make room. That must cost no try.
	waitFor(t, "each domain to be called", func() bool { return far.connected() >= domains })
	waitFor(t, "one sender to have half of the slots at most", func() bool { return far.stillOpen() <= 100 })
	if got := s.countInLog("msg=deferred"); got > 0 {
		t.Errorf("%d recipients are deferred", got)
	}
	s.kill()
}
