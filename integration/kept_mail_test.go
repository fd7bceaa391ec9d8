package integration

import (
	"fmt"
	"strings"
	"testing"

	"cmmail/internal/testenv"
)

func TestEachRecipientGetsWhatWasDecidedForThem(t *testing.T) {
	t.Parallel()
	originals := newSink(t)
	s := startSystem(t, fmt.Sprintf("delivery.original_relay = %q", originals.addr), "store.receipts = true", `rule = [
		{to = ["tickets@plain.test"], attachments = "keep"},
		{to = ["c@plain.test"], min_size = "100KB", lifetime = "400d"},
	]`)
	short := testenv.WAV(5000, 2)
	mail := "Subject: Two\r\n" + testenv.Multipart("mixed",
		textPart("Listen"), testenv.Attachment("clip.wav", clip), testenv.Attachment("short.wav", short))
	s.send(mail, "b@plain.test", "c@plain.test", "tickets@plain.test")
	s.drain()

	if originals.wait("tickets@plain.test").withoutReceived() != mail || originals.count() != 1 {
		t.Error("the relay for originals did not get just the original")
	}
	b := s.relay.wait("b@plain.test")
	c := s.relay.wait("c@plain.test")
	if len(b.links(t)) != 2 || b.holds(t, short) || !c.holds(t, short) {
		t.Errorf("b has %d links, or the short file is attached for the wrong one", len(b.links(t)))
	}
	wantFile(t, c.link(t), clip)
	const expiry = `Link-Expiration: <\S+> (.*)`
	if submatch(t, expiry, b.data) == submatch(t, expiry, c.data) {
		t.Error("both have the same expiry")
	}

	receipt := s.relay.wait("a@sender.test").text(t)
	wantContains(t, receipt, "went to b@plain.test with", "went to c@plain.test with", "This stayed attached")
	if strings.Contains(receipt, "tickets") {
		t.Errorf("the receipt is:\n%s", receipt)
	}
}

func TestAKeeperGetsAFileThatWasSentButNoCopyOfAForward(t *testing.T) {
	t.Parallel()
	s := startSystem(t, `rule = [{to = ["tickets@plain.test"], attachments = "keep"}]`)
	s.cmmta("send", "--from", "a@sender.test", "--to", "b@plain.test,tickets@plain.test", s.writeFile("clip.wav", clip))
	link := s.relay.wait("b@plain.test").link(t)
	if got := s.relay.wait("tickets@plain.test"); !got.holds(t, clip) || len(got.links(t)) > 0 {
		t.Errorf("of a file that was sent, the keeper got:\n%.1000s", got.data)
	}

	forward := "CM-Forward: reliable\r\nSubject: Fwd\r\n" + textPart(link+"\r\n")
	got := s.relay.next("tickets@plain.test", func() { s.send(forward, "c@plain.test", "tickets@plain.test") })
	if s.relay.wait("c@plain.test").link(t) == link {
		t.Error("the forward was not copied for the recipient who gets links")
	}
	if got.link(t) != link || len(got.leaves(t)) != 1 {
		t.Errorf("the keeper got:\n%.1000s", got.data)
	}
}
