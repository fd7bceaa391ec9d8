package integration

import (
	"strings"
	"testing"
)

// Bulk for an owner who is over quota has no links to fall back to. One recipient is asked
// for CMAWARE at their MX and then goes by the relay, while the other's route defers once.
func TestEachRecipientOfBulkOverQuotaGetsOneMail(t *testing.T) {
	t.Parallel()
	routed := newSink(t)
	deferred := false
	routed.on(func(step string, _ message) string {
		if deferred || !strings.HasPrefix(step, "RCPT") {
			return ""
		}
		deferred = true
		return "450 4.2.0 try again"
	})
	mxPort := port(freeAddress())
	mx := newSinkAt(t, "127.0.0.2:"+mxPort)
	names := newNameServer(t, "first.test. A 127.0.0.2")
	s := startSystem(t, negotiate, names.setting(), "delivery.mx_port = "+mxPort,
		routeTo("second.test", routed.addr), "store.quota = '10KB'", "delivery.retry_min = '1s'")

	s.send(mailWith(clip, "CM-Delivery: bulk"), "b@first.test", "c@second.test")
	s.drain()

	if got := len(s.relay.to("b@first.test")) + mx.count(); got != 1 {
		t.Errorf("the first recipient got %d mails", got)
	}
	if got := routed.to("c@second.test"); len(got) != 1 || !got[0].holds(t, clip) {
		t.Errorf("the second recipient got %d mails, or one without the media", len(got))
	}
}
