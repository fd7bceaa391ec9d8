package delivery

import (
	"fmt"
	"testing"

	"cmmail/internal/mail/queue"
)

func TestMailFromTheSitesMTATakesTurnsBySender(t *testing.T) {
	filtered := func(from string, isSecondPass bool) *queue.Envelope {
		env := mailFromClient(from, "127.0.0.1")
		env.Filtered = true
		env.SecondPass = isSecondPass
		return env
	}
	for name, c := range map[string]struct {
		flood func(n int) *queue.Envelope
		other *queue.Envelope
	}{
		"one stranger": {
			flood: func(int) *queue.Envelope { return filtered("x@else.test", false) },
			other: filtered("y@else.test", false),
		},
		"made-up senders, against one of our users": {
			flood: func(n int) *queue.Envelope { return filtered(fmt.Sprint(n, "@sender.test"), false) },
			other: filtered("a@sender.test", true),
		},
	} {
		var q turns[*queue.Envelope]
		for n := range 100 {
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
