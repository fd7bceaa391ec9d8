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

// storedNames returns the names of the stored files, without ".wav".
func (s *system) storedNames() string {
	var names []string
	for _, e := range s.list() {
		names = append(names, strings.TrimSuffix(e.Name, ".wav"))
	}
	return strings.Join(names, " ")
}

// waitForRelease waits until the queue no longer holds the media of delivered mail, so that
// the given number of sendings is expendable.
func (s *system) waitForRelease(expendable int) {
	s.t.Helper()
	waitFor(s.t, "expendable media", func() bool {
		return strings.Count(s.cmstore("gc", "--dry-run", "--json"), `"id"`) == expendable
	})
}

// This is the example of thesis §3.8.2. Bob is ill, Claire has watched her video, and the store fills.
// With viewing statistics, Claire's video is evicted. Without them Bob's is, because it is older.
func TestBobsVideoSurvives(t *testing.T) {
	t.Parallel()
	b := newBrowser(t)

	video := testenv.Read(t, sampleVideo())
	for ignoreStatistics, want := range map[bool][2]int{false: {200, 410}, true: {410, 200}} {
		s := startSystem(t, "store.quota = '450KB'", "store.lifetime = '0s'",
			fmt.Sprint("store.ignore_statistics = ", ignoreStatistics))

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
			wantContains(t, get(t, claire).body, "had expired", "a@sender.test")
			b.open(claire)
			b.photograph("gone")
		}
	}
}

func TestOrderOfEviction(t *testing.T) {
	t.Parallel()
	s := startSystem(t, "store.quota = '1MB'")

	links := []string{s.sendClip(0, "b@plain.test", "CM-Expires: 1h")}
	for n := byte(1); n < 5; n++ {
		links = append(links, s.sendClip(n, "b@plain.test", "CM-Expires: 0s"))
	}

	get(t, links[0]+"/original")                           // live
	get(t, links[1]+"/original", "Range", "bytes=0-1")     // only probed
	get(t, links[2]+"/original", "Range", "bytes=100000-") // half, by another player
	get(t, links[4]+"/original")
	waitFor(t, "the records", func() bool {
		all := s.list()
		return all[2].Links[0].Played > 6 && all[4].Links[0].Downloads == 1
	})
	s.waitForRelease(4)
	for n, want := range []string{
		"clip0 clip1 clip2 clip3 clip5",
		"clip0 clip1 clip3 clip5 clip6",
		"clip0 clip3 clip5 clip6 clip7",
	} {
		s.sendClip(byte(5+n), "b@plain.test")
		if s.storedNames() != want {
			t.Fatalf("left: %s; want %s", s.storedNames(), want)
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
		reply := sendMail(t, s.filter, "a+x@sender.test", large, "b@plain.test")
		wantContains(t, reply, "452 4.2.2 The media quota of a@sender.test is full")
	}
	reply := sendMail(t, s.filter, "a@sender.test", mailWith(testenv.WAV(400_001, 4)), "b@plain.test")
	wantContains(t, reply, "552 5.2.3", "whole quota of a@sender.test")

	withOneStored := testenv.Multipart("mixed", testenv.Attachment("1.wav", testenv.WAV(200_000, 1)),
		testenv.Attachment("3.wav", testenv.WAV(300_000, 3)))
	wantContains(t, sendMail(t, s.filter, "a@sender.test", withOneStored, "b@plain.test"), "552 5.2.3")
	wantContains(t, sendMail(t, s.filter, "z@sender.test", mailWith(clip), "b@plain.test"), "552 5.2.3")

	s.send(plainMail, "b@plain.test")
	s.send("CM-Delivery: bulk\r\n"+large, "bulk@plain.test")
	s.drain()
	told := s.relay.to("a@sender.test")
	if len(told) != 1 || s.storedNames() != "clip1 clip2" || len(s.relay.to("bulk@plain.test")) != 1 {
		t.Fatalf("the owner has %d mails, and the store %s", len(told), s.storedNames())
	}
	wantContains(t, s.relay.wait("a@sender.test").text(t), `"Our trip" has not been sent yet`, s.url+"/outbox/enter/")
	wantFile(t, live, testenv.WAV(200_000, 1))

	s.cmstore("delete", s.list()[0].ID)
	s.send(large, "b@plain.test")
	wantContains(t, sendMail(t, s.filter, "a@sender.test", mailWith(clip), "b@plain.test"), "452")
	waitFor(t, "a notice of the second shortage", func() bool { return len(s.relay.to("a@sender.test")) == 2 })
}

func TestDiskFloorRefusesMediaButNotMail(t *testing.T) {
	t.Parallel()
	s := startSystem(t, "store.min_free = '900TB'")
	wantContains(t, sendMail(t, s.filter, "a@sender.test", mailWith(clip), "b@plain.test"), "452 4.3.1")
	s.send(plainMail, "b@plain.test")
	s.drain()
	if len(s.files("media", "tmp")) > 0 {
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
	s.relay.on(replies(map[string]string{"RCPT TO:<late@plain.test>": "450 later"}))
	large := testenv.WAV(20<<20, 1) // more than the sockets hold
	s.send(mailWith(large, "CM-Expires: 0s"), "early@plain.test", "late@plain.test")
	link := s.relay.wait("early@plain.test").link(t)
	s.waitForLog("msg=deferred")

	// The deletion of a later sending shows that the sweeper has run, and has spared this one.
	waitForSweep := func(rcpt string) {
		s.send(mailWith(clip, "CM-Expires: 0s"), rcpt)
		marker := s.relay.wait(rcpt).link(t)
		waitFor(t, "a sweep", func() bool { return get(t, marker).status == http.StatusGone })
	}

	waitForSweep("first@plain.test")
	stream, err := httpClient.Get(link + "/original")
	check(t, err)
	defer stream.Body.Close()
	s.relay.on(nil)
	s.cmmta("queue", "retry")
	s.drain()
	waitForSweep("second@plain.test")
	if get(t, link).status != http.StatusOK {
		t.Error("media went while it was streaming")
	}
	if got, _ := io.ReadAll(stream.Body); string(got) != string(large) {
		t.Errorf("the stream gave %d bytes", len(got))
	}

	waitFor(t, "the media to go", func() bool {
		return get(t, link).status == http.StatusGone && len(s.files("media")) == 1
	})
}
