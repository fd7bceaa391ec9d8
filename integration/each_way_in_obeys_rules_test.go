package integration

import (
	"net/url"
	"strings"
	"testing"
	"time"

	"cmmail/internal/testenv"
)

const keepsForArchive = "{to = ['archive@*'], attachments = 'keep', hidden = true}"

// wantOriginal checks that a message is the mail as it was sent, below our Received field.
func wantOriginal(t *testing.T, msg message, sent string) {
	t.Helper()
	_, fromReceived, _ := strings.Cut(msg.data, "Received: ")
	msg.data = "Received: " + fromReceived
	if msg.withoutReceived() != sent {
		t.Errorf("the mail to %v was changed:\n%.1500s", msg.to, msg.data)
	}
}

func TestOneMailGivesEachRecipientWhatTheirRuleSays(t *testing.T) {
	t.Parallel()
	s := newSystem(t, "store.quota = '300KB'", `rule = [`+keepsForArchive+`,
		{to = ['large@*'], min_size = '100KB', lifetime = '400d'},
		{to = ['voice@*'], owner = 'recipient'},
		{from = ['outside-the-pilot@*'], attachments = 'keep'},
	]`)
	s.addUser("a@sender.test", "a long password")
	s.start()
	short := testenv.WAV(5000, 2)
	mail := "From: a@sender.test\r\nDate: Mon, 1 Jan 2024 00:00:00 +0000\r\nMessage-ID: <1@sender.test>\r\n" +
		"CM-Expires: 2d\r\n" + testenv.Multipart("mixed",
		textPart("Two"), testenv.Attachment("short.wav", short), testenv.Attachment("long.wav", clip))

	// The decisions must outlast a restart.
	s.relay.down()
	c := dialAndLogin(t, s.submission, "a@sender.test", "a long password")
	c.envelope("a@sender.test", "b@plain.test", "large@plain.test", "archive@sender.test", "voice@sender.test")
	wantContains(t, c.data(mail), "250")
	s.kill()
	s.relay.up()
	s.start()
	s.drain()

	wantOriginal(t, s.relay.wait("archive@sender.test"), mail)
	large := s.relay.wait("large@plain.test")
	wantFile(t, large.link(t), clip)
	if !large.holds(t, short) || len(s.relay.wait("b@plain.test").links(t)) != 2 {
		t.Error("the short file is not attached for one recipient and a link for the other")
	}
	var got []string
	for _, sending := range s.list() {
		got = append(got, sending.Owner+" "+sending.Links[0].Recipient)
		isLong := time.Until(sending.Expires) > 399*24*time.Hour
		if isLong != (sending.Links[0].Recipient == "large@plain.test") {
			t.Errorf("%+v", sending)
		}
	}
	const want = "a@sender.test b@plain.test, a@sender.test b@plain.test, a@sender.test large@plain.test, " +
		"voice@sender.test voice@sender.test, voice@sender.test voice@sender.test"
	if strings.Join(got, ", ") != want {
		t.Errorf("listed: %v", got)
	}

	// This is more than a whole quota, and is not stored at all.
	kept := mailWith(testenv.WAV(400_000, 3), "CM-Delivery: link", "Bcc: c@plain.test")
	wantContains(t, sendMail(t, s.filter, "outside-the-pilot@sender.test", kept, "c@plain.test"), "250")
	wantOriginal(t, s.relay.wait("c@plain.test"), kept)
	if stored := s.files("media"); len(stored) != 2 {
		t.Errorf("stored: %v", stored)
	}
	s.cmstore("check")
}

func TestAJournalReadsSealedMailAndLeavesNoOpenCopy(t *testing.T) {
	t.Parallel()
	s := startSystem(t, `rule = [`+keepsForArchive+`,
		{direction = 'incoming', access = 'sealed'},
		{attachments = 'keep'},
	]`)
	holder := newOpenSSL(t, "b@sender.test")
	s.cmstore("key", "import", holder.public)

	for listener, mail := range map[string]string{s.filter: mailWith(clip, "CM-Access: sealed"), s.mx: mailWith(clip)} {
		s.relay.clear()
		wantContains(t, sendMail(t, listener, "a@sender.test", mail, "b@sender.test", "archive@sender.test"), "250")
		s.drain()
		wantOriginal(t, s.relay.wait("archive@sender.test"), mail)
		wantFile(t, holder.open(s.relay.wait("b@sender.test")).link(t), clip)
	}
	waitFor(t, "the journal's copies to be erased", func() bool { return len(s.files("media")) == 2 })
	if n := s.countDecryptable(); n > 0 {
		t.Errorf("the server key opens %d files", n)
	}
	s.cmstore("check")
}

func TestWhoKeepsGetsAForwardAsWrittenAndAnUploadAttached(t *testing.T) {
	t.Parallel()
	alice := startSystem(t)
	bob := startBob(t, `rule = [{to = ['keep@*'], attachments = 'keep'}, {to = ['voice@*'], owner = 'recipient'}]`,
		"incoming.quota = '10KB'")
	first := alice.sendClip(1, "a@bob.test")

	forward := forwardOf(first, "CM-Forward: reliable")
	bob.send(forward, "keep@plain.test", "b@plain.test", "voice@bob.test")
	wantOriginal(t, bob.relay.wait("keep@plain.test"), forward)
	copied := bob.relay.wait("b@plain.test").link(t)
	if !strings.HasPrefix(copied, bob.url) || !bob.relay.wait("voice@bob.test").holds(t, clip) {
		t.Errorf("the copy is at %s, or is not attached for the recipient without room", copied)
	}

	recording := testenv.WAV(5000, 2)
	file := bob.writeFile("memo.wav", recording)
	bob.cmmta("send", "--from", "keep@bob.test", "--to", "keep@far.test,b@far.test", file)
	link := bob.relay.wait("b@far.test").link(t)
	replyTo(t, link, recording, "")
	for _, msg := range []message{bob.relay.wait("keep@far.test"), bob.relay.wait("keep@bob.test")} {
		if !msg.holds(t, recording) || len(msg.links(t)) > 0 {
			t.Errorf("%v did not get the recording attached:\n%.1500s", msg.to, msg.data)
		}
	}

	owner := bob.signIn("keep@bob.test")
	prefetched := bob.relay.next("keep@bob.test", func() { owner.submit("/keep", "link="+url.QueryEscape(first)) })
	if !prefetched.holds(t, clip) {
		t.Errorf("the copy is not attached:\n%.1500s", prefetched.data)
	}
	bob.drain()
	waitFor(t, "only what has links to be left", func() bool { return len(bob.files("media")) == 2 })
	bob.cmstore("check")
}

func TestAQuoteAndAPresentationLeaveAKeptCopyAlone(t *testing.T) {
	t.Parallel()
	s := startMediaSystem(t, `rule = [`+keepsForArchive+`, {to = ['long@*'], lifetime = '400d'}]`)
	first := s.sendClip(1, "a@sender.test")
	recording := testenv.WAV(20_000, 2)
	const document = `<smil><body><seq><audio src="one.wav"/><audio src="two.wav"/></seq></body></smil>`

	for kind, mail := range map[string]string{
		"reply": "Subject: Re: x\r\n" +
			testenv.Multipart("mixed", textPart(first+"#t=1,2"), testenv.Attachment("memo.wav", recording)),
		"presentation": mailWithSMIL(document,
			mmsPart("audio/wav", "one.wav", recording), mmsPart("audio/wav", "two.wav", testenv.WAV(20_000, 3))),
	} {
		s.relay.clear()
		s.send(mail, "archive@sender.test", "b@plain.test", "long@plain.test")
		wantOriginal(t, s.relay.wait("archive@sender.test"), mail)
		for _, rcpt := range []string{"b@plain.test", "long@plain.test"} {
			link := s.relay.wait(rcpt).link(t)
			if got := getJSON[struct{ Kind string }](t, link+"/info.json").Kind; got != kind {
				t.Errorf("%s got a %s, not a %s", rcpt, got, kind)
			}
		}
	}
}
