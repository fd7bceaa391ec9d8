package inbound

import (
	"fmt"
	"strings"
	"testing"

	"cmmail/esmtp"
	"cmmail/internal/mail/queue"
	"cmmail/internal/testenv"
)

// BenchmarkAccept takes mail into the queue, without SMTP and without delivery.
func BenchmarkAccept(b *testing.B) {
	large := testenv.Multipart("mixed", plainBody, testenv.Attachment("clip.wav", testenv.WAV(20<<20, 1)))
	for _, c := range []struct {
		name, setting, message string
		recipients             int
	}{
		{name: "small", message: plainBody, recipients: 1},
		{name: "small to 1000", message: plainBody, recipients: 1000},
		{name: "large linked", message: large, recipients: 1},
		{name: "large kept", setting: "rule = [{attachments = 'keep'}]", message: large, recipients: 1},
	} {
		b.Run(c.name, func(b *testing.B) {
			s := newSite(b, c.setting)
			s.Accepted = func(id string, _ *queue.Envelope) { testenv.Check(b, s.Spool.Queue.Remove(id)) }
			env := esmtp.Envelope{From: user}
			for n := range c.recipients {
				env.Recipients = append(env.Recipients, esmtp.Recipient{Address: fmt.Sprintf("user%d@far.test", n)})
			}
			handler := filter{acceptor: s.Acceptor, turns: newTurns()}
			b.ReportAllocs()
			for b.Loop() {
				_, err := handler.Message(b.Context(), esmtp.Peer{}, &env, strings.NewReader(c.message))
				testenv.Check(b, err)
			}
		})
	}
}
