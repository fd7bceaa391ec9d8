package integration

import (
	"os"
	"strings"
	"testing"
)

// A mail with this many links is stored in several transactions.
func TestFaultsWhileStoringAMailing(t *testing.T) {
	if os.Getenv("FAULTS") == "" {
		t.Skip("it is slow; run make faults")
	}
	failEachStep(t, func(s *system) scenario {
		const files = 3
		to := append(numbered("nobody%d@plain.test", 600), "b@plain.test")
		s.configure("delivery.retry_min = '50ms'")
		s.start()
		s.relay.on(func(step string, _ message) string {
			if strings.HasPrefix(step, "RCPT TO:<nobody") {
				return "550 5.1.1 unknown"
			}
			return ""
		})

		return func(tr trial) func() {
			reply := tr.sendAndWait(mailWithFiles(files), to...)
			return func() {
				got := tr.wantAllOrNothing(reply, func(msg message) message { return msg }, "b@plain.test")
				for _, msg := range got {
					links := msg.links(tr.t)
					for n := range files {
						wantFile(tr.t, links[n], clip[:2000+n])
					}
				}

				listed := len(tr.list())
				stored := len(tr.files("media"))
				if listed != files*len(got) || stored != listed {
					tr.t.Errorf("after %q, %d sendings are listed, and %d files stored", reply, listed, stored)
				}
			}
		}
	})
}
