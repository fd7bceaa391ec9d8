package integration

import (
	"fmt"
	"math"
	"net/http"
	"path"
	"strings"
	"testing"

	"cmmail/internal/testenv"
)

func TestQuotesOfQuotesReachOnlyTheirRanges(t *testing.T) {
	t.Parallel()
	s := startMediaSystem(t, "store.after_expiry = 'delete'")

	first := s.mailAndConvert(clockedVideo(t))
	red := redClip(t)
	replyTo(t, first, red, `{"at_s": 1, "from_s": 25.5, "to_s": 33}`)
	toAlice := s.relay.wait("a@sender.test").link(t)
	// Alice answers with the second half of Bob's first second, and 3 s of his quote.
	wantContains(t, replyTo(t, toAlice, red, `{"at_s": 0.5, "from_s": 0.5, "to_s": 4}`).body, "{}")

	waitFor(t, "Alice's reply", func() bool { return len(s.relay.to("viewer0@plain.test")) == 2 })
	link := s.relay.to("viewer0@plain.test")[1].link(t)
	waitForReady(t, link)
	var authors []string
	for _, p := range getJSON[playerIndex](t, link+"/player.json").Passages {
		authors = append(authors, fmt.Sprintf("%s %.1f", p.Author, p.End))
	}
	const want = "a@sender.test 0.5, viewer0@plain.test 1.0, Alice <a@sender.test> 4.0, a@sender.test 5.5"
	if got := strings.Join(authors, ", "); got != want {
		t.Error(got)
	}
	wantRun(t, clocksInFFmpeg(t, "", link+"/master.m3u8"), 25.5, 28.5)
	wantRunOverRTSP(t, s.rtspURL(link), 25.5, 28.5)
	if got := playInFFmpeg(t, "", link+"/master.m3u8", ""); math.Abs(got.sound-5.5) > 0.05 {
		t.Errorf("%+v", got)
	}

	// The stream that the SMIL names has the quote at its original time, and none of the video before it.
	clocks := clocksInFFmpeg(t, "", link+"/quotes/2/master.m3u8")
	if len(clocks) > 287 || math.Abs(clocks[270]-27) > 0.11 || clocks[200] >= 0 {
		t.Errorf("%d frames, ending in %v", len(clocks), clocks[max(0, len(clocks)-45):])
	}

	for _, route := range []string{
		"/quotes/0/master.m3u8",
		"/quotes/9/master.m3u8",
		"/quotes/2/original",
		"/quotes/x/master.m3u8",
		"/v180/9.m4s",
	} {
		wantStatus(t, link+route, http.StatusNotFound)
	}
	wantFile(t, link, red)

	s.cmstore("delete", s.list()[0].ID)
	b := newBrowser(t)
	b.open(link)
	b.eval("player.play()")
	b.waitUntil("speaker.textContent === 'The quote from Alice is no longer available'")
	b.waitUntil("player.ended")
	s.cmstore("check")
}

func TestQuotedMediaIsHeldWhileTheReplyLives(t *testing.T) {
	t.Parallel()
	s := startMediaSystem(t)

	first := s.sendClip(1, "b@plain.test", "CM-Expires: 0s")
	replyTo(t, first, testenv.WAV(20_000, 2), `{"from_s": 1, "to_s": 2}`)
	link := s.relay.wait("a@sender.test").link(t)
	s.drain()
	s.cmstore("gc")
	if s.list()[0].State != "held" || len(getJSON[[]int](t, link+"/waveform.json")) < 100 {
		t.Errorf("%+v", s.list())
	}

	s.cmstore("delete", s.list()[1].ID)
	s.cmstore("gc")
	if len(s.list()) != 0 {
		t.Errorf("with the reply gone: %+v", s.list())
	}
}

func TestRepliesHaveLimits(t *testing.T) {
	t.Parallel()
	s := startSystem(t, "reply.max_size = '30KB'", "reply.quota = '50KB'", "reply.per_hour = 2")

	links := []string{s.sendClip(1, "b@plain.test"), s.sendClip(1, "c@plain.test")}
	for _, c := range []struct {
		link      int
		recording []byte
		status    int
	}{
		{link: 0, recording: testenv.WAV(31_000, 1), status: 413},
		{link: 0, recording: []byte(strings.Repeat("PK no media", 500)), status: 415},
		{link: 0, recording: testenv.WAV(20_000, 1), status: 201},
		{link: 0, recording: testenv.WAV(20_000, 2), status: 201},
		{link: 0, recording: testenv.WAV(2_000, 3), status: 429},
		{link: 1, recording: testenv.WAV(20_000, 4), status: 507},
	} {
		if got := replyTo(t, links[c.link], c.recording, ""); got.status != c.status {
			t.Errorf("want %d, got %d %s", c.status, got.status, got.body)
		}
	}

	owner := s.signIn("a@sender.test")
	owner.submit("/defaults", "receipts=on")
	if replyTo(t, links[1], testenv.WAV(2_000, 5), "").status != http.StatusForbidden ||
		strings.Contains(get(t, links[1]).body, "open-reply") {
		t.Error("replies cannot be turned off")
	}
}

func TestReplyFromAMailClientQuotesAnotherSystem(t *testing.T) {
	t.Parallel()
	alice := startMediaSystem(t)
	bob := startMediaSystemFor(t, "bob.test", allowLoopback, "media.min_size = '1MiB'")
	first := alice.mailAndConvert(clockedVideo(t))
	body := testenv.Multipart("mixed",
		textPart("About this: "+first+"#t=25,28\r\n\r\n> "+first),
		testenv.Attachment("answer.mp4", redClip(t)),
	)
	bob.send("From: Bob <a@bob.test>\r\nSubject: Re: From our trip\r\n"+body, "c@plain.test")

	msg := bob.relay.wait("c@plain.test")
	link := msg.link(t)
	waitForReady(t, link)
	wantRun(t, clocksInFFmpeg(t, "", link+"/master.m3u8"), 25, 28)

	seen := msg.text(t)
	for _, route := range []string{
		"",
		"/presentation.smil",
		"/player.json",
		"/info.json",
		"/master.m3u8",
		"/v0/index.m3u8",
	} {
		seen += get(t, link+route).body
	}
	if strings.Contains(seen, path.Base(first)) || len(bob.files("media")) != 1 {
		t.Error("the replier's link reaches the viewer, or the quote was copied")
	}

	b := newBrowser(t)
	b.open(link)
	b.eval("player.play()")
	b.waitUntil("speaker.textContent === 'Quote from Alice (not verified)' && player.currentTime > 1")
	alice.stop()
	b.open(link)
	b.eval("player.play(), true")
	b.waitUntil("speaker.textContent.includes('no longer available')")
	b.waitUntil("player.ended")
}

func TestRevokingALinkEndsWhatWasQuotedThroughIt(t *testing.T) {
	t.Parallel()
	s := startMediaSystem(t, "media.min_size = '100KB'")

	first := s.sendClip(1, "bob@sender.test")
	answer := func(text, to string) message {
		body := testenv.Multipart("mixed", testenv.Attachment("memo.wav", testenv.WAV(20_000, 2)), textPart(text))
		sendMail(t, s.filter, "bob@sender.test", "From: bob@sender.test\r\nSubject: Re: x\r\n"+body, to)
		return s.relay.wait(to)
	}
	if !answer("Yes\r\n\r\n> "+first+"#t=1,3", "history@plain.test").holds(t, testenv.WAV(20_000, 2)) {
		t.Error("a passage in the history made a reply")
	}

	link := answer(first+"#t=1,3", "c@plain.test").link(t)
	before := getJSON[playerIndex](t, link+"/player.json").Passages[0]
	s.cmstore("revoke", s.list()[0].ID, "bob@sender.test")
	after := getJSON[playerIndex](t, link+"/player.json").Passages[0]
	if !before.Quote || before.Gone || !after.Gone {
		t.Errorf("%+v, and then %+v", before, after)
	}
}

func TestPassageLinks(t *testing.T) {
	t.Parallel()
	s := startMediaSystem(t)
	b := newBrowser(t)

	link := s.mailAndConvert(clockedVideo(t))
	b.open(link)
	b.click("#mark")
	b.typeIn("#passage-from", "0:25")
	b.typeIn("#passage-to", "26.5")
	b.click("#passage-copy")
	b.waitUntil("document.getElementById('passage-state').textContent.endsWith('" + link + "#t=25,26.5')")
	b.open(s.url + "/healthz")
	b.open(link + "#t=25,26.5")
	b.waitUntil("player.currentTime === 25 && player.readyState > 2")
	b.eval("player.play()")
	b.waitUntil("player.paused && player.currentTime > 26.4 && !player.ended")
}
