package integration

import (
	"net/http"
	"net/url"
	"strings"
	"testing"
	"time"

	"cmmail/internal/testenv"
)

const allowLoopback = "forward.allow_networks = ['127.0.0.0/8']"

// forwardOf is what a client's Forward button makes, after a gateway has wrapped the link.
func forwardOf(link string, header ...string) string {
	wrapped := "https://eur01.safelinks.protection.outlook.com/?url=" + url.QueryEscape(link) + "&data=05%7C02&reserved=0"
	return strings.Join(append(header, "From: Bob <a@bob.test>", "Subject: Fwd: Our trip", ""), "\r\n") + testenv.Multipart("alternative",
		"Content-Type: text/plain\r\n\r\nLook\r\n\r\n> Watch or download:\r\n> "+link[:len(link)-9]+"\r\n> "+link[len(link)-9:]+"\r\n> Alice",
		"Content-Type: text/html\r\n\r\n<p>Look</p><a href=\""+strings.ReplaceAll(wrapped, "&", "&amp;")+"\">Watch</a>")
}

func startBob(t *testing.T, settings ...string) *system {
	s := newSystemFor(t, "bob.test", append(settings, allowLoopback)...)
	s.start()
	return s
}

func TestReliableForwardOutlivesTheFirstSystem(t *testing.T) {
	t.Parallel()
	aware := newSink(t, "CMAWARE")
	alice, bob := startSystem(t), newSystemFor(t, "bob.test")
	bob.configure(allowLoopback, negotiate, routeTo("aware.test", aware.addr), routeTo("plain.test", bob.relay.addr))
	bob.start()
	first := alice.sendClip(1, "a@bob.test")
	content := testenv.WAV(200_000, 1)

	bob.send(forwardOf(first, "CM-Forward: reliable", "Bcc: secret@plain.test"), "reliable@plain.test", "bulk@aware.test")
	bob.send(forwardOf(first, "CM-Forward: unreliable"), "unreliable@plain.test")
	reliable, bulk := bob.relay.wait("reliable@plain.test"), aware.wait("bulk@aware.test")
	if got := bob.relay.wait("unreliable@plain.test").belowTrace(); got != forwardOf(first) {
		t.Errorf("an unreliable forward was changed:\n%s", got)
	}
	alice.stop()

	link := reliable.link(t)
	wantFile(t, link, content)
	wantAll(t, reliable.leaves(t)[0].Content, "> "+link+"\r\n> Alice", "Audio: clip1.wav")
	wantAll(t, reliable.leaves(t)[1].Content, `<a href="`+link+`">Watch</a>`)
	wantAll(t, reliable.data, "Link-Expiration: <"+link+">")
	wantAll(t, bulk.leaves(t)[0].Content, "[attached: clip1.wav]")
	for _, l := range []letter{reliable, bulk} {
		if all := l.leaves(t)[0].Content + l.leaves(t)[1].Content; strings.Contains(all, first[len(first)-9:]) || strings.Contains(l.data, "secret@") {
			t.Errorf("the old link, or the Bcc, is still there:\n%s", l.data)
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
	alice, bob := startSystem(t), startBob(t)
	long, short := alice.sendClip(1, "a@bob.test", "CM-Expires: 20d"), alice.sendClip(2, "a@bob.test", "CM-Expires: 10d")
	attached := "From: a@bob.test\r\nSubject: See this\r\n" + testenv.Multipart("mixed", "Content-Type: text/plain\r\n\r\nSee this",
		"Content-Type: message/rfc822\r\n\r\nLink-Expiration: <"+short+"> Wed, 20 Jan 2027 09:00:00 +0000\r\nSubject: x\r\n\r\n"+short)
	signed := "From: a@bob.test\r\nSubject: Fwd: x\r\nCM-Forward: reliable\r\n" + testenv.Multipart("signed", "Content-Type: text/plain\r\n\r\n"+short, "Content-Type: application/pgp-signature\r\n\r\nx")
	asReply := func(mail string) string { return strings.Replace(mail, "Fwd: ", "Re: Fwd: ", 1) }
	for name, c := range map[string]struct {
		mail   string
		copies bool
	}{
		"long":           {forwardOf(long), false},
		"short":          {forwardOf(short), true},
		"later-expiry":   {forwardOf(long, "CM-Expires: 25d"), true},
		"earlier-expiry": {forwardOf(long, "CM-Expires: 15d"), false},
		"german":         {strings.Replace(forwardOf(short), "Fwd:", "[team] WG:", 1), true},
		"attached":       {attached, true},
		"reply":          {asReply(forwardOf(short)), false},
		"reply-insisted": {asReply(forwardOf(long, "CM-Forward: reliable")), true},
		"signed":         {signed, false},
	} {
		bob.send(c.mail, name+"@plain.test")
		got := bob.relay.wait(name + "@plain.test")
		if copied := strings.Contains(got.data, "Link-Expiration: <"+bob.url); copied != c.copies || copied && strings.Contains(got.data, alice.http) {
			t.Errorf("%s:\n%s", name, got.data)
		}
	}
	if len(bob.files("media")) != 2 || len(bob.relay.to("a@bob.test")) != 0 {
		t.Errorf("%d files are stored, and Bob got %d notices", len(bob.files("media")), len(bob.relay.to("a@bob.test")))
	}
}

func TestForwardWithinOneSystemNeedsNoCopy(t *testing.T) {
	t.Parallel()
	s := startSystem(t)
	first := s.sendClip(1, "bob@sender.test")
	wantAll(t, try(t, s.filter, "bob@sender.test", "From: bob@sender.test\r\nCM-Forward: reliable\r\n\r\n"+first+"\r\n", "c@plain.test"), "250 ")
	link := s.relay.wait("c@plain.test").link(t)
	if all := s.list(); len(all) != 2 || len(all[0].Links) != 1 || all[1].Owner != "bob@sender.test" || len(s.files("media")) != 1 {
		t.Fatalf("%+v in %d files", all, len(s.files("media")))
	}
	wantAll(t, s.cmstore("usage"), "bob@sender.test  sent   200 KB")
	s.cmstore("delete", s.list()[0].ID)
	wantFile(t, link, testenv.WAV(200_000, 1))
}

func TestForwardKeepsPassagesAndItsOwnAttachment(t *testing.T) {
	t.Parallel()
	s := startSystem(t)
	first := s.sendClip(1, "bob@sender.test", "CM-Expires: 1h")
	s.send("From: a@sender.test\r\nSubject: FW: Trip\r\n"+testenv.Multipart("mixed", "Content-Type: text/plain\r\n\r\nBest bit: "+first+"#t=2,5\r\n"+
		"Available until 1 May 2001, 09:00 UTC. Listen:\r\n"+first+"/original", testenv.Attachment("other.wav", testenv.WAV(5000, 2))), "c@plain.test")
	l := s.relay.wait("c@plain.test")
	text, links := l.leaves(t)[0].Content, l.links(t)
	if wantAll(t, text, "Best bit: "+links[0]+"#t=2,5", links[0]+"/original"); len(links) != 2 || strings.Contains(text, "2001") {
		t.Fatal(text)
	}
	wantFile(t, links[0], testenv.WAV(200_000, 1))
	wantFile(t, links[1], testenv.WAV(5000, 2))
}

func TestForwardThatCannotCopyStillGoes(t *testing.T) {
	t.Parallel()
	alice := startSystem(t)
	first := alice.sendClip(1, "a@bob.test")
	unguarded := newSystemFor(t, "bob.test")
	unguarded.start()
	for why, bob := range map[string]*system{"not a public address": unguarded, "larger than your whole quota": startBob(t, "store.quota = '100KB'")} {
		bob.send(forwardOf(first, "CM-Forward: reliable"), "c@plain.test")
		if got := bob.relay.wait("c@plain.test").belowTrace(); got != forwardOf(first) {
			t.Errorf("it was changed:\n%s", got)
		}
		wantAll(t, bob.relay.wait("a@bob.test").leaves(t)[0].Content, why, "Fwd: Our trip")
		if strings.Contains(bob.log(), first[len(first)-20:]) {
			t.Error("the token is in the log")
		}
	}
}

func TestForwardSurvivesACrashWhileCopying(t *testing.T) {
	t.Parallel()
	alice, bob := startSystem(t), startBob(t)
	reached, release := make(chan bool, 10), make(chan bool)
	first := alice.inFront(alice.sendClip(1, "a@bob.test"), func(w http.ResponseWriter, r *http.Request, pass http.Handler) {
		if strings.HasSuffix(r.URL.Path, "/original") {
			reached <- true
			<-release
		}
		pass.ServeHTTP(w, r)
	})
	bob.send(forwardOf(first, "CM-Forward: reliable"), "c@plain.test")
	<-reached
	bob.send(plainMail, "meanwhile@plain.test")
	bob.relay.wait("meanwhile@plain.test")
	bob.kill()
	close(release)
	bob.start()
	wantFile(t, bob.relay.wait("c@plain.test").link(t), testenv.WAV(200_000, 1))
	bob.drain()
	if bob.cmstore("check"); len(bob.relay.to("c@plain.test")) != 1 || len(bob.list()) != 1 {
		t.Error("it was done twice")
	}
}

func TestIncomingLinksAreCopiedBeforeTheyExpire(t *testing.T) {
	t.Parallel()
	alice, bob, uninterested := startSystem(t), startBob(t, "forward.prefetch = true"), startBob(t)
	link := alice.sendClip(1, "b@bob.test")
	mail := func(lifetime time.Duration) string {
		return "From: Alice <a@sender.test>\r\nSubject: Our trip\r\nLink-Expiration: <" + link + "> " + time.Now().Add(lifetime).Format(time.RFC1123Z) + "\r\n\r\n" + link + "\r\n"
	}
	try(t, bob.mx, "a@sender.test", mail(time.Hour), "later@bob.test")
	try(t, uninterested.mx, "a@sender.test", mail(time.Second), "b@bob.test")
	try(t, bob.mx, "a@sender.test", mail(6*time.Second), "b@bob.test")
	bob.drain()
	bob.kill()
	bob.start()
	waitFor(t, "the copy", func() bool { return len(bob.relay.to("b@bob.test")) == 2 })
	alice.stop()
	copied := bob.relay.to("b@bob.test")[1]
	wantAll(t, copied.data, "Subject: Kept for you: Our trip")
	if wantFile(t, copied.link(t), testenv.WAV(200_000, 1)); len(bob.list()) != 1 || len(uninterested.list()) != 0 {
		t.Errorf("%+v, %+v", bob.list(), uninterested.list())
	}
}
