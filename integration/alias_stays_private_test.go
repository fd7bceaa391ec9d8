package integration

import (
	"strings"
	"testing"
)

func TestNoticesNameAnAliasAndNotItsMembers(t *testing.T) {
	t.Parallel()
	s := startSystem(t, "store.receipts = true")
	s.relay.on(replies(map[string]string{"RCPT TO:<gone@members.test>": "550 5.1.1 <gone@members.test> unknown"}))
	const params = "@members.test> NOTIFY=SUCCESS,FAILURE ORCPT=rfc822;team@sender.test"
	s.sendWithParams(mailWith(clip), "<d"+params, "<e"+params, "<gone"+params)
	s.drain()

	notices := s.relay.to("a@sender.test")
	if len(notices) != 3 {
		t.Errorf("got %d notices, and not a confirmation, a bounce and a receipt", len(notices))
	}
	for _, notice := range notices {
		if text := notice.text(t); strings.Count(text, "team@sender.test") != 1 || strings.Contains(text, "members") {
			t.Errorf("got:\n%s", text)
		}
	}
}
