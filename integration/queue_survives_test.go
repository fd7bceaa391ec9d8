package integration

import (
	"os"
	"strings"
	"testing"

	"cmmail/internal/testenv"
)

func TestInterruptedDeliveryResumesAtOnceWithTheSameLinks(t *testing.T) {
	t.Parallel()
	s := startSystem(t)

	interrupted := make(chan message, 1)
	s.relay.on(func(step string, msg message) string {
		if step == "." && msg.to[0] == "c@plain.test" {
			interrupted <- msg
			return hang
		}
		return ""
	})

	s.send(mailWith(clip), "b@plain.test", "c@plain.test")
	first := <-interrupted
	s.kill()
	s.relay.on(nil)
	s.start()
	s.drain()
	again := s.relay.wait("c@plain.test")
	if again.data != first.data || len(s.relay.to("b@plain.test")) != 1 {
		t.Errorf("b has %d mails, and c's became:\n%s", len(s.relay.to("b@plain.test")), again.data)
	}
	wantFile(t, first.link(t), clip)
}

func TestRelayThatIsDownIsTriedAgain(t *testing.T) {
	t.Parallel()
	s := startSystem(t)
	s.relay.down()
	s.send(mailWith(clip), "b@plain.test")
	s.waitForLog("msg=deferred")
	for _, path := range s.files("queue") {
		if strings.Contains(readText(t, path), "See the clip") {
			t.Errorf("%s is not encrypted", path)
		}
	}
	s.relay.up()
	wantFile(t, s.relay.wait("b@plain.test").link(t), clip)
}

func TestCrashWhileAcceptingLeavesNothing(t *testing.T) {
	t.Parallel()
	s := startSystem(t)
	c := dialSMTP(t, s.filter)
	c.envelope("a@sender.test", "b@plain.test")
	c.write("DATA\r\n" + mailWith(testenv.WAV(1<<20, 1)))
	waitFor(t, "the upload to begin", func() bool { return len(s.files("tmp")) > 0 })
	s.kill()
	s.start()
	if left := s.files("tmp", "queue", "media"); len(left) > 0 {
		t.Errorf("left: %v", left)
	}
}

// A queue entry is named *.new until the store has committed its media. The test renames an entry
// back, which is the state after a crash between that commit and the rename.
func TestCrashBetweenStoreAndQueueIsUndone(t *testing.T) {
	t.Parallel()
	s := startSystem(t)
	s.relay.down()
	id := s.send(mailWith(clip), "b@plain.test")
	s.kill()
	check(t, os.Rename(s.path("data/queue/"+id+".age"), s.path("data/queue/"+id+".new")))
	s.start()
	if left := s.files("queue", "media"); len(left) > 0 || len(s.list()) > 0 {
		t.Errorf("left: %v", left)
	}
}

func TestDamagedEntryDoesNotStopTheRestAndCannotBeMissed(t *testing.T) {
	t.Parallel()
	metrics := freeAddress()
	s := startSystem(t, "metrics.listen = '"+metrics+"'")

	s.relay.down()
	id := s.send(mailWith(clip), "b@plain.test")
	s.send(plainMail, "c@plain.test")
	s.stop()
	check(t, os.Truncate(s.path("data/queue/"+id+".age"), 300))
	s.relay.up()
	s.start()
	s.relay.wait("c@plain.test")
	s.waitForLog("leaving it in place")
	if len(s.list()) != 1 {
		t.Error("the damaged entry's media was dropped")
	}

	wantContains(t, get(t, "http://"+metrics+"/metrics").body, "cmmail_unreadable_messages 1")
	wantContains(t, s.cmmta("queue", "list"), id, "cannot be read")
	wantContains(t, s.cmstoreFails("check"), "cmmta queue delete "+id)
	s.cmmta("queue", "delete", id)
	wantContains(t, get(t, "http://"+metrics+"/metrics").body, "cmmail_unreadable_messages 0")
	wantContains(t, s.cmstore("check"), "is sound")
}

func TestMailWhoseHeaderIsDamagedInTheQueueBounces(t *testing.T) {
	t.Parallel()
	s := startSystem(t)
	s.relay.down()
	id := s.send(plainMail+longText, "b@plain.test")
	s.stop()
	entry := testenv.Read(t, s.path("data/queue/"+id+".age"))
	entry[1000] ^= 1
	s.writeFile("data/queue/"+id+".age", entry)

	s.configure("delivery.give_up = '1s'", "delivery.retry_min = '200ms'")
	s.relay.up()
	s.start()
	wantContains(t, s.relay.wait("a@sender.test").data, "Final-Recipient: rfc822; b@plain.test")
	if len(s.relay.to("b@plain.test")) > 0 {
		t.Error("damaged mail was delivered")
	}
}

func TestAFlippedBitInTheJournalLosesNoRecipient(t *testing.T) {
	t.Parallel()
	s := startSystem(t)
	s.relay.on(replies(map[string]string{"RCPT TO:<c@plain.test>": hang}))
	id := s.send(mailWith(clip), "b@plain.test", "c@plain.test")
	journal := "data/queue/" + id + ".log"
	waitFor(t, "the journal", func() bool {
		return strings.Contains(string(s.readIfPresent(s.path(journal))), "delivered")
	})
	s.kill()
	s.writeText(journal, strings.Replace(readText(t, s.path(journal)), `"recipient":0`, `"recipient":1`, 1))

	s.relay.on(nil)
	s.start()
	s.drain()
	wantContains(t, s.log(), "the journal is damaged")
	if len(s.relay.to("c@plain.test")) != 1 {
		t.Fatal("the recipient who still waited got no mail")
	}
	for _, msg := range s.relay.received() {
		wantFile(t, msg.link(t), clip)
	}
}
