package delivery

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"

	"cmmail/esmtp"
	"cmmail/internal/mail/queue"
)

func anyKey(any) bool { return true }

func neverBusy(any) bool { return false }

// turnsOf files each word under its first two letters.
func turnsOf(words string) *turns[string] {
	q := &turns[string]{}
	for word := range strings.FieldsSeq(words) {
		q.push([]any{word[:1], word[:2]}, word)
	}
	return q
}

func popAll(q *turns[string], mayGo func(any) bool) string {
	var popped []string
	for {
		word, found := q.pop(mayGo)
		if !found {
			return strings.Join(popped, " ")
		}
		popped = append(popped, word)
	}
}

func TestBranchesTakeTurnsAtEachLevel(t *testing.T) {
	for pushed, want := range map[string]string{
		"":                        "",
		"ax1 ax2 ax3":             "ax1 ax2 ax3",
		"ax1 ax2 ax3 bx1":         "ax1 bx1 ax2 ax3",
		"ax1 ax2 ay1 az1 bx1 bx2": "ax1 bx1 ay1 bx2 az1 ax2",
	} {
		q := turnsOf(pushed)
		if got := popAll(q, anyKey); got != want {
			t.Errorf("%q comes out as %q, want %q", pushed, got, want)
		}
		if !q.isEmpty() || len(q.byKey) > 0 {
			t.Errorf("%q leaves branches behind", pushed)
		}
	}
}

func TestABranchThatIsPassedOverKeepsItsPlace(t *testing.T) {
	q := turnsOf("ax1 bx1 bx2 bx3")
	if got, _ := q.pop(func(key any) bool { return key != "ax" }); got != "bx1" {
		t.Errorf("got %q past a busy branch", got)
	}
	q.pushFront([]any{"b", "bx"}, "bx0")
	if got := popAll(q, anyKey); got != "ax1 bx0 bx2 bx3" {
		t.Errorf("the rest comes out as %q", got)
	}
}

func TestSharesThatHangLeaveSlotsForANewcomer(t *testing.T) {
	l := limiter[flow]{slots: 103, reserved: 3}
	for n, want := range []int{50, 25, 13, 6, 3, 2, 1, 1, 1, 1, 0} {
		f := flow{sender: fmt.Sprint(n)}
		for range 1000 {
			l.waiting.push(f.path(nil), f)
		}
		for next, found := l.next(neverBusy); found; next, found = l.next(neverBusy) {
			l.take(next.share())
		}
		if got := l.held[f.share()]; got != want {
			t.Errorf("sender %d has %d slots, want %d", n, got, want)
		}
	}
}

func mailFromUser(owner string, recipients int) *queue.Envelope {
	env := &queue.Envelope{Owner: owner}
	env.From = owner
	env.Recipients = make([]esmtp.Recipient, recipients)
	return env
}

func mailFromClient(from, ip string) *queue.Envelope {
	env := relayedMail(from)
	env.Client = &esmtp.Peer{Remote: netip.AddrPortFrom(netip.MustParseAddr(ip), 25)}
	return env
}

func filteredMail(from string, isSecondPass bool) *queue.Envelope {
	env := mailFromClient(from, "127.0.0.1")
	env.Filtered = true
	env.SecondPass = isSecondPass
	return env
}

func relayedMail(from string) *queue.Envelope {
	env := mailFromUser("", 1)
	env.From = from
	return env
}

func ownMail(from, to string) *queue.Envelope {
	env := relayedMail(from)
	env.Notice = true
	env.Recipients[0].Address = to
	return env
}

func TestNoFloodGetsAheadOfOtherMail(t *testing.T) {
	const user = "a@sender.test"
	stranger := func(n int) string { return fmt.Sprintf("s@%d.test", n) }
	for name, c := range map[string]struct {
		flood func(n int) *queue.Envelope
		other *queue.Envelope
	}{
		"another user's mail": {
			flood: func(int) *queue.Envelope { return mailFromUser("b@sender.test", 1) },
			other: mailFromUser(user, 1),
		},
		"the user's own mailings": {
			flood: func(int) *queue.Envelope { return mailFromUser(user, 1000) },
			other: mailFromUser(user, 3),
		},
		"many clients that forge the user's address": {
			flood: func(n int) *queue.Envelope { return mailFromClient(user, fmt.Sprintf("10.0.%d.%d", n/256, n%256)) },
			other: mailFromUser(user, 1),
		},
		"one client with many senders and addresses": {
			flood: func(n int) *queue.Envelope { return mailFromClient(stranger(n), fmt.Sprintf("2001:db8::%x", n)) },
			other: mailFromClient(stranger(0), "2001:db8:1::1"),
		},
		"strangers behind the site's MTA": {
			flood: func(n int) *queue.Envelope { return relayedMail(stranger(n)) },
			other: mailFromUser(user, 1),
		},
		"one stranger on the delivery listener": {
			flood: func(int) *queue.Envelope { return filteredMail("x@else.test", false) },
			other: filteredMail("y@else.test", false),
		},
		"made-up senders on the delivery listener, against one of our users": {
			flood: func(n int) *queue.Envelope { return filteredMail(fmt.Sprint(n, "@sender.test"), false) },
			other: filteredMail("a@sender.test", true),
		},
		"other people's bounces": {
			flood: func(int) *queue.Envelope { return relayedMail("") },
			other: relayedMail(stranger(0)),
		},
		"our bounces": {
			flood: func(n int) *queue.Envelope { return ownMail("", stranger(n)) },
			other: ownMail("postmaster@sender.test", stranger(0)),
		},
	} {
		var q turns[*queue.Envelope]
		for n := range 1000 {
			env := c.flood(n)
			q.push(flowOf(env).path(nil), env)
		}
		q.push(flowOf(c.other).path(nil), c.other)
		q.pop(anyKey)
		if second, _ := q.pop(anyKey); second != c.other {
			t.Errorf("%s: more than one goes ahead", name)
		}
	}
}
