package integration

import (
	"net/http"
	"net/url"
	"strings"
	"testing"
	"time"

	"cmmail/internal/testenv"
)

// forwardOf returns what a client's Forward button makes of a mail with a link. In the text the
// link is folded over two quoted lines, and in the HTML a security gateway has wrapped it.
func forwardOf(link string, header ...string) string {
	fold := len(link) - 9
	text := "Look\r\n\r\n> Watch or download:\r\n> " + link[:fold] + "\r\n> " + link[fold:] + "\r\n> Alice"

	const gateway = "https://eur01.safelinks.protection.outlook.com/"
	wrapped := gateway + "?url=" + url.QueryEscape(link) + "&amp;data=05%7C02&amp;reserved=0"
	html := `<p>Look</p><a href="` + wrapped + `">Watch</a>`

	header = append(header, "From: Bob <a@bob.test>", "Subject: Fwd: Our trip", "")
	return strings.Join(header, "\r\n") +
		testenv.Multipart("alternative", textPart(text), "Content-Type: text/html\r\n\r\n"+html)
}

func TestReliableForwardOutlivesTheFirstSystem(t *testing.T) {
	t.Parallel()
	aware := newSink(t, "CMAWARE")
	alice := startSystem(t)
	bob := newSystemFor(t, "bob.test")
	bob.configure(allowLoopback, negotiate, routeTo("aware.test", aware.addr), routeTo("plain.test", bob.relay.addr))
	bob.start()

	first := alice.sendClip(1, "a@bob.test")
	content := testenv.WAV(200_000, 1)

	withBcc := forwardOf(first, "CM-Forward: reliable", "Bcc: secret@plain.test")
	bob.send(withBcc, "reliable@plain.test", "bulk@aware.test")
	bob.send(forwardOf(first, "CM-Forward: unreliable"), "unreliable@plain.test")
	reliable := bob.relay.wait("reliable@plain.test")
	bulk := aware.wait("bulk@aware.test")
	if got := bob.relay.wait("unreliable@plain.test").withoutReceived(); got != forwardOf(first) {
		t.Errorf("an unreliable forward was changed:\n%s", got)
	}

	alice.stop()

	link := reliable.link(t)
	wantFile(t, link, content)
	wantContains(t, reliable.text(t), "> "+link+"\r\n> Alice", "Audio: clip1.wav")
	wantContains(t, reliable.leaves(t)[1].Content, `<a href="`+link+`">Watch</a>`)
	wantContains(t, reliable.data, "Link-Expiration: <"+link+">")
	wantContains(t, bulk.text(t), "[attached: clip1.wav]")

	for _, msg := range []message{reliable, bulk} {
		all := msg.text(t) + msg.leaves(t)[1].Content
		if strings.Contains(all, first[len(first)-9:]) || strings.Contains(msg.data, "secret@") {
			t.Errorf("the old link, or the Bcc, is still there:\n%s", msg.data)
		}
	}
	if all := bob.list(); !bulk.holds(t, content) || len(all) != 1 || all[0].Owner != "a@bob.test" {
		t.Errorf("bulk lacks the file, or the store has %+v", all)
	}
	bob.drain()
	bob.cmstore("check")
}

func TestAutoForwardCopiesWhatEndsTooSoon(t *testing.T) {
	t.Parallel()
	alice := startSystem(t)
	bob := startBob(t)
	long := alice.sendClip(1, "a@bob.test", "CM-Expires: 20d")
	short := alice.sendClip(2, "a@bob.test", "CM-Expires: 10d")

	inner := "Link-Expiration: <" + short + "> Wed, 20 Jan 2027 09:00:00 +0000\r\nSubject: x\r\n\r\n" + short
	attached := "From: a@bob.test\r\nSubject: See this\r\n" +
		testenv.Multipart("mixed", textPart("See this"), "Content-Type: message/rfc822\r\n\r\n"+inner)
	signed := "From: a@bob.test\r\nSubject: Fwd: x\r\nCM-Forward: reliable\r\n" +
		testenv.Multipart("signed", textPart(short), "Content-Type: application/pgp-signature\r\n\r\nx")
	asReply := func(mail string) string { return strings.Replace(mail, "Fwd: ", "Re: Fwd: ", 1) }

	for name, c := range map[string]struct {
		mail   string
		copies bool
	}{
		"long":           {mail: forwardOf(long), copies: false},
		"short":          {mail: forwardOf(short), copies: true},
		"later-expiry":   {mail: forwardOf(long, "CM-Expires: 25d"), copies: true},
		"earlier-expiry": {mail: forwardOf(long, "CM-Expires: 15d"), copies: false},
		"german":         {mail: strings.Replace(forwardOf(short), "Fwd:", "[team] WG:", 1), copies: true},
		"attached":       {mail: attached, copies: true},
		"reply":          {mail: asReply(forwardOf(short)), copies: false},
		"reply-insisted": {mail: asReply(forwardOf(long, "CM-Forward: reliable")), copies: true},
		"signed":         {mail: signed, copies: false},
	} {
		bob.send(c.mail, name+"@plain.test")
		got := bob.relay.wait(name + "@plain.test")
		copied := strings.Contains(got.data, "Link-Expiration: <"+bob.url)
		if copied != c.copies || copied && strings.Contains(got.data, alice.http) {
			t.Errorf("%s:\n%s", name, got.data)
		}
	}

	stored := len(bob.files("media"))
	notices := len(bob.relay.to("a@bob.test"))
	if stored != 2 || notices != 0 {
		t.Errorf("%d files are stored, and Bob got %d notices", stored, notices)
	}
}

func TestForwardWithinOneSystemNeedsNoCopy(t *testing.T) {
	t.Parallel()
	s := startSystem(t)

	first := s.sendClip(1, "bob@sender.test")
	forward := "From: bob@sender.test\r\nCM-Forward: reliable\r\n\r\n" + first + "\r\n"
	wantContains(t, sendMail(t, s.filter, "bob@sender.test", forward, "c@plain.test"), "250 ")
	link := s.relay.wait("c@plain.test").link(t)
	all := s.list()
	if len(all) != 2 || len(all[0].Links) != 1 || all[1].Owner != "bob@sender.test" || len(s.files("media")) != 1 {
		t.Fatalf("%+v in %d files", all, len(s.files("media")))
	}
	wantContains(t, s.cmstore("usage"), "bob@sender.test  sent   200 KB")
	s.cmstore("delete", s.list()[0].ID)
	wantFile(t, link, testenv.WAV(200_000, 1))
}

func TestForwardKeepsPassagesAndItsOwnAttachment(t *testing.T) {
	t.Parallel()
	s := startSystem(t)

	first := s.sendClip(1, "bob@sender.test", "CM-Expires: 1h")
	body := testenv.Multipart("mixed",
		textPart("Best bit: "+first+"#t=2,5\r\nAvailable until 1 May 2001, 09:00 UTC. Listen:\r\n"+first+"/original"),
		testenv.Attachment("other.wav", testenv.WAV(5000, 2)),
	)
	s.send("From: a@sender.test\r\nSubject: FW: Trip\r\n"+body, "c@plain.test")

	msg := s.relay.wait("c@plain.test")
	text := msg.text(t)
	links := msg.links(t)
	wantContains(t, text, "Best bit: "+links[0]+"#t=2,5", links[0]+"/original")
	if len(links) != 2 || strings.Contains(text, "2001") {
		t.Fatal(text)
	}
	wantFile(t, links[0], testenv.WAV(200_000, 1))
	wantFile(t, links[1], testenv.WAV(5000, 2))
}

func TestForwardThatCannotCopyStillGoes(t *testing.T) {
	t.Parallel()
	alice := startSystem(t)

	first := alice.sendClip(1, "a@bob.test")
	mayNotFetch := newSystemFor(t, "bob.test") // without allowLoopback
	mayNotFetch.start()

	for why, bob := range map[string]*system{
		"not a public address":         mayNotFetch,
		"larger than your whole quota": startBob(t, "store.quota = '100KB'"),
	} {
		bob.send(forwardOf(first, "CM-Forward: reliable"), "c@plain.test")
		if got := bob.relay.wait("c@plain.test").withoutReceived(); got != forwardOf(first) {
			t.Errorf("it was changed:\n%s", got)
		}
		wantContains(t, bob.relay.wait("a@bob.test").text(t), why, "Fwd: Our trip")
		if strings.Contains(bob.log(), first[len(first)-20:]) {
			t.Error("the token is in the log")
		}
	}
}

func TestForwardSurvivesACrashWhileCopying(t *testing.T) {
	t.Parallel()
	alice := startSystem(t)
	bob := startBob(t)
	reached := make(chan bool, 10)
	release := make(chan bool)
	holdDownload := func(w http.ResponseWriter, r *http.Request, backend http.Handler) {
		if strings.HasSuffix(r.URL.Path, "/original") {
			reached <- true
			<-release
		}
		backend.ServeHTTP(w, r)
	}
	first := alice.viaProxy(alice.sendClip(1, "a@bob.test"), holdDownload)

	bob.send(forwardOf(first, "CM-Forward: reliable"), "c@plain.test")
	<-reached
	bob.send(plainMail, "meanwhile@plain.test")
	bob.relay.wait("meanwhile@plain.test")
	bob.kill()
	close(release)
	bob.start()
	wantFile(t, bob.relay.wait("c@plain.test").link(t), testenv.WAV(200_000, 1))

	bob.drain()
	bob.cmstore("check")
	if len(bob.relay.to("c@plain.test")) != 1 || len(bob.list()) != 1 {
		t.Error("it was done twice")
	}
}

func TestIncomingLinksAreCopiedBeforeTheyExpire(t *testing.T) {
	t.Parallel()
	alice := startSystem(t)
	bob := startBob(t, "forward.prefetch = true")
	uninterested := startBob(t)
	link := alice.sendClip(1, "b@bob.test")
	mail := func(lifetime time.Duration) string {
		expires := time.Now().Add(lifetime).Format(time.RFC1123Z)
		return "From: Alice <a@sender.test>\r\nSubject: Our trip\r\n" +
			"Link-Expiration: <" + link + "> " + expires + "\r\n\r\n" + link + "\r\n"
	}

	sendMail(t, bob.mx, "a@sender.test", mail(time.Hour), "later@bob.test")
	sendMail(t, uninterested.mx, "a@sender.test", mail(time.Second), "b@bob.test")
	sendMail(t, bob.mx, "a@sender.test", mail(6*time.Second), "b@bob.test")
	bob.drain()
	bob.kill()
	bob.start()
	waitFor(t, "the copy", func() bool { return len(bob.relay.to("b@bob.test")) == 2 })
	alice.stop()
	copied := bob.relay.to("b@bob.test")[1]
	wantContains(t, copied.data, "Subject: Kept for you: Our trip")
	wantFile(t, copied.link(t), testenv.WAV(200_000, 1))
	if len(bob.list()) != 1 || len(uninterested.list()) != 0 {
		t.Errorf("%+v, %+v", bob.list(), uninterested.list())
	}
}
