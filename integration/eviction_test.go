package integration

import (
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"
	"time"

	"cmmail/internal/testenv"
)

// sendClip sends a file of its own to one recipient, and returns their link.
func (s *system) sendClip(n byte, rcpt string, header ...string) string {
	s.t.Helper()
	s.send(strings.Replace(mailWith(testenv.WAV(200_000, n), header...), "clip.wav", fmt.Sprintf("clip%d.wav", n), 1), rcpt)
	s.drain()
	letters := s.relay.to(rcpt)
	return letters[len(letters)-1].link(s.t)
}

func (s *system) names() string {
	var names []string
	for _, e := range s.list() {
		names = append(names, strings.TrimSuffix(e.Name, ".wav"))
	}
	return strings.Join(names, " ")
}

// waitForRelease waits until the queue has let go of the media of delivered mail.
func (s *system) waitForRelease(expendable int) {
	s.t.Helper()
	waitFor(s.t, "expendable media", func() bool { return strings.Count(s.cmstore("gc", "--dry-run", "--json"), `"id"`) == expendable })
}

// The story of thesis §3.8.2: Bob is ill, Claire has watched, and the store fills.
func TestBobsVideoSurvives(t *testing.T) {
	t.Parallel()
	b := newBrowser(t)
	video := testenv.Read(t, sampleVideo())
	for ignoreStatistics, want := range map[bool][2]int{false: {200, 410}, true: {410, 200}} {
		s := startSystem(t, "store.quota = '450KB'", "store.lifetime = '0s'", fmt.Sprint("store.ignore_statistics = ", ignoreStatistics))
		bob := s.sendClip(1, "bob@plain.test") // Monday
		get(t, bob)                            // his mail scanner
		s.send(mailWith(video), "claire@plain.test")
		claire := s.relay.wait("claire@plain.test").link(t) // Tuesday
		b.play(claire)
		b.eval("player.playbackRate = 16, player.play()")
		b.waitUntil("player.ended")
		waitFor(t, "Claire's report", func() bool { return s.list()[1].Links[0].Played > 7.5 })
		s.waitForRelease(2)

		s.sendClip(3, "dave@plain.test") // Thursday
		if got := [2]int{get(t, bob).status, get(t, claire).status}; got != want {
			t.Errorf("ignoring statistics: %v; on Friday Bob's and Claire's links give %v", ignoreStatistics, got)
		}
		if !ignoreStatistics {
			wantFile(t, bob, testenv.WAV(200_000, 1))
			wantAll(t, get(t, claire).body, "had expired", "a@sender.test")
			b.open(claire)
			b.photograph("gone")
		}
	}
}

func TestOrderOfEviction(t *testing.T) {
	t.Parallel()
	s := startSystem(t, "store.quota = '1MB'")
	var links []string
	for n := range byte(5) {
		links = append(links, s.sendClip(n, "b@plain.test", "CM-Expires: "+map[bool]string{true: "1h", false: "0s"}[n == 0]))
	}
	get(t, links[0]+"/original")                           // live
	get(t, links[1]+"/original", "Range", "bytes=0-1")     // only probed
	get(t, links[2]+"/original", "Range", "bytes=100000-") // half, by another player
	get(t, links[4]+"/original")
	waitFor(t, "the records", func() bool { all := s.list(); return all[2].Links[0].Played > 6 && all[4].Links[0].Downloads == 1 })
	s.waitForRelease(4)
	for n, want := range []string{"clip0 clip1 clip2 clip3 clip5", "clip0 clip1 clip3 clip5 clip6", "clip0 clip3 clip5 clip6 clip7"} {
		if s.sendClip(byte(5+n), "b@plain.test"); s.names() != want {
			t.Fatalf("left: %s; want %s", s.names(), want)
		}
	}
}

func TestFullQuota(t *testing.T) {
	t.Parallel()
	s := startSystem(t, "store.quota = '1KB'", `store.quotas."A@sender.test" = '400KB'`) // two clips, decoded
	live := s.sendClip(1, "b@plain.test")
	s.sendClip(2, "b@plain.test", "CM-Expires: 0s")
	s.waitForRelease(1)
	large := mailWith(testenv.WAV(300_000, 3))
	for range 3 {
		wantAll(t, try(t, s.filter, "a+x@sender.test", large, "b@plain.test"), "452 4.2.2 The media quota of a@sender.test is full")
	}
	wantAll(t, try(t, s.filter, "a@sender.test", mailWith(testenv.WAV(400_001, 4)), "b@plain.test"), "552 5.2.3", "whole quota of a@sender.test")
	withOneStored := testenv.Multipart("mixed", testenv.Attachment("1.wav", testenv.WAV(200_000, 1)), testenv.Attachment("3.wav", testenv.WAV(300_000, 3)))
	wantAll(t, try(t, s.filter, "a@sender.test", withOneStored, "b@plain.test"), "552 5.2.3")
	wantAll(t, try(t, s.filter, "z@sender.test", mailWith(clip), "b@plain.test"), "552 5.2.3")
	s.send(plainMail, "b@plain.test")
	s.send("CM-Delivery: bulk\r\n"+large, "bulk@plain.test")
	s.drain()
	if told := s.relay.to("a@sender.test"); len(told) != 1 || s.names() != "clip1 clip2" || len(s.relay.to("bulk@plain.test")) != 1 {
		t.Fatalf("the owner has %d mails, and the store %s", len(told), s.names())
	}
	wantAll(t, s.relay.wait("a@sender.test").leaves(t)[0].Content, `"Our trip" has not been sent yet`, s.url+"/outbox/enter/")
	wantFile(t, live, testenv.WAV(200_000, 1))

	s.cmstore("delete", s.list()[0].ID)
	s.send(large, "b@plain.test")
	wantAll(t, try(t, s.filter, "a@sender.test", mailWith(clip), "b@plain.test"), "452")
	waitFor(t, "word of the second shortage", func() bool { return len(s.relay.to("a@sender.test")) == 2 })
}

func TestDiskFloorRefusesMediaButNotMail(t *testing.T) {
	t.Parallel()
	s := startSystem(t, "store.min_free = '900TB'")
	wantAll(t, try(t, s.filter, "a@sender.test", mailWith(clip), "b@plain.test"), "452 4.3.1")
	s.send(plainMail, "b@plain.test")
	if s.drain(); len(s.files("media", "tmp")) > 0 {
		t.Errorf("left: %v", s.files("media", "tmp"))
	}
}

func TestDeleteAtExpirySparesQueuedMailAndStreams(t *testing.T) {
	t.Parallel()
	s := startSystem(t, "store.after_expiry = 'delete'", "store.max_lifetime = '2d'")
	s.sendClip(0, "b@plain.test", "CM-Expires: 9999-12-31")
	if left := time.Until(s.list()[0].Expires); left > 49*time.Hour || left < 47*time.Hour {
		t.Errorf("the lifetime is %v", left)
	}
	// While one recipient waits, the queue holds the media; then a stream does.
	s.relay.on(func(step string, _ letter) string {
		return map[string]string{"RCPT TO:<late@plain.test>": "450 later"}[step]
	})
	large := testenv.WAV(20<<20, 1) // more than the sockets hold
	s.send(mailWith(large, "CM-Expires: 0s"), "early@plain.test", "late@plain.test")
	link := s.relay.wait("early@plain.test").link(t)
	s.waitForLog("msg=deferred")
	// Once a later sending has gone, the sweeper has passed this one by.
	passBy := func(rcpt string) {
		s.send(mailWith(clip, "CM-Expires: 0s"), rcpt)
		marker := s.relay.wait(rcpt).link(t)
		waitFor(t, "a sweep", func() bool { return get(t, marker).status == http.StatusGone })
	}
	passBy("first@plain.test")
	stream, err := oneShot.Get(link + "/original")
	check(t, err)
	defer stream.Body.Close()
	s.relay.on(nil)
	s.cmmta("queue", "retry")
	s.drain()
	passBy("second@plain.test")
	if get(t, link).status != http.StatusOK {
		t.Error("media went while it was streaming")
	}
	if got, _ := io.ReadAll(stream.Body); string(got) != string(large) {
		t.Errorf("the stream gave %d bytes", len(got))
	}
	waitFor(t, "the media to go", func() bool { return get(t, link).status == http.StatusGone && len(s.files("media")) == 1 })
}
