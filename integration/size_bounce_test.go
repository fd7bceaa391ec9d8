package integration

import (
	"strings"
	"testing"
)

func TestABounceForSizeIsInPlainWords(t *testing.T) {
	t.Parallel()
	s := newSystem(t)
	s.relay.advertise("SIZE 100000")
	s.start()
	// Without its first bytes the file is not media, so it stays attached.
	mail := mailWithFile("plans.zip", clip[4:])

	bounceAt := func(step, reply string) message {
		s.relay.on(replyOnce(step, reply))
		return s.relay.next("a@sender.test", func() { s.send(mail, "b@plain.test") })
	}
	for _, step := range []string{"MAIL", "RCPT", "DATA", "."} {
		bounce := bounceAt(step, "552 5.3.4 Message size exceeds fixed limit")
		wantContains(t, bounce.text(t), "too large", "about 274 KB", "at most 100 KB", "Send smaller files")
		wantContains(t, bounce.data, "Diagnostic-Code: smtp; 552 5.3.4 Message size exceeds fixed limit")
		if strings.Contains(bounce.text(t), "127.0.0.1") || len(bounce.data) > 4000 {
			t.Errorf("at %s, got:\n%s", step, bounce.data)
		}
	}
	if text := bounceAt("RCPT", "552 5.2.2 Mailbox full").text(t); strings.Contains(text, "too large") {
		t.Errorf("for a full mailbox, got:\n%s", text)
	}
}
