package integration

import (
	"net/http"
	"os"
	"slices"
	"strings"
	"testing"

	"cmmail/internal/testenv"
)

func TestFaultsWhileAcceptingEvictingAndDelivering(t *testing.T) {
	failEachStep(t, func(s *system) scenario {
		old := testenv.WAV(70_000, 1)
		fresh := testenv.WAV(70_000, 2)
		s.configure("store.quota = '100KB'", "delivery.retry_min = '50ms'")
		s.start()

		s.send(mailWith(old, "CM-Expires: 0s"), "old@plain.test")
		oldLink := s.relay.wait("old@plain.test").link(s.t)
		s.drain()
		s.relay.on(replies(map[string]string{"RCPT TO:<nobody@plain.test>": "550 5.1.1 unknown"}))

		return func(tr trial) func() {
			reply := tr.sendAndWait(mailWith(fresh), "b@plain.test", "nobody@plain.test", "c@plain.test")
			return func() {
				unsealed := func(msg message) message { return msg }
				got := tr.wantAllOrNothing(reply, unsealed, "b@plain.test", "c@plain.test")
				for _, msg := range got {
					wantFile(tr.t, msg.link(tr.t), fresh)
				}

				kept := len(got) > 0
				if bounced := len(tr.relay.to("a@sender.test")) > 0; bounced != kept {
					tr.t.Errorf("delivered: %v, but bounced: %v", kept, bounced)
				}

				// The old file is either evicted, or still whole because the new one was not stored.
				if answer := get(tr.t, oldLink+"/original"); answer.status != http.StatusGone {
					if kept || answer.body != string(old) {
						tr.t.Errorf("the expired link gives %d", answer.status)
					}
					kept = true
				}

				listed := len(tr.list())
				stored := len(tr.files("media"))
				if (listed == 1) != kept || stored != listed {
					tr.t.Errorf("%d sendings are listed, and %d files stored", listed, stored)
				}
			}
		}
	})
}

func TestFaultsWhileSealingAForward(t *testing.T) {
	failEachStep(t, func(s *system) scenario {
		carol := newOpenSSL(s.t, "c@plain.test")
		own := testenv.WAV(5000, 2)
		s.configure("delivery.retry_min = '50ms'")
		s.start()

		s.cmstore("key", "import", carol.public)
		s.send(mailWith(clip), "old@plain.test")
		oldLink := s.relay.wait("old@plain.test").link(s.t)
		mail := mailWith(own, "CM-Access: sealed", "CM-Forward: reliable")
		mail = strings.ReplaceAll(mail, "See the clip", oldLink)
		s.drain()

		return func(tr trial) func() {
			reply := tr.sendAndWait(mail, "c@plain.test")
			return func() {
				for _, msg := range tr.wantAllOrNothing(reply, carol.open, "c@plain.test") {
					links := msg.links(tr.t) // the first is the old one if it could not be copied
					wantFile(tr.t, links[0], clip)
					wantFile(tr.t, links[1], own)
				}
				listed := len(tr.list())
				stored := len(tr.files("media"))
				decryptable := tr.countDecryptable()
				if stored != listed || decryptable != 1 {
					tr.t.Errorf("%d sendings are listed, %d files stored, and the server key opens %d",
						listed, stored, decryptable)
				}
			}
		}
	})
}

func TestFaultsWhileTranscoding(t *testing.T) {
	testenv.Tool(t, "ffmpeg")
	failEachStep(t, func(s *system) scenario {
		s.start()
		link := s.mailFile(s.writeFile("short.wav", testenv.WAV(8044, 1)))
		s.drain()
		s.hasFFmpeg = true

		return func(tr trial) func() {
			tr.arm()
			tr.await("the renditions", func() bool {
				info, _ := fetch(link + "/info.json")
				return strings.Contains(tr.log(), "ERROR") || strings.Contains(info, `"ready":true`)
			})
			return func() {
				waitForReady(tr.t, link)
				segment := get(tr.t, link+"/a24/0.m4s")
				if segment.status != http.StatusOK || !strings.Contains(segment.body, "mdat") {
					tr.t.Errorf("the segment gives %d", segment.status)
				}
			}
		}
	})
}

func TestFaultsWhileRotatingTheKey(t *testing.T) {
	failEachStep(t, func(s *system) scenario {
		s.configure("delivery.retry_min = '1h'")
		s.start()

		s.cmstore("board", "a@sender.test", "Plans")
		later := replies(map[string]string{"DATA": "451 4.3.0 later"})
		s.relay.on(later)
		s.send(mailWith(clip), "b@plain.test")
		s.waitForLog("msg=deferred")
		oldKey := readText(s.t, s.path("data/server.key"))

		return func(tr trial) func() {
			tr.waitForLog("msg=deferred")
			tr.arm()
			failed := tr.command("cmstore", "key", "rotate").Run() != nil
			defer tr.relay.on(nil)
			return func() {
				wantFile(tr.t, tr.relay.wait("b@plain.test").link(tr.t), clip)
				tr.relay.on(later)
				if failed {
					tr.cmstore("key", "rotate")
				}
				key := readText(tr.t, tr.path("data/server.key"))
				if len(key) != len(oldKey) || key == oldKey {
					tr.t.Errorf("the key file has %d bytes, or the old key", len(key))
				}

				tr.stop()
				if tr.cmstore("export", tr.list()[0].ID, "-") != string(clip) {
					tr.t.Error("the new key does not open the media")
				}
			}
		}
	})
}

func TestDamagedMediaGivesAnErrorAndNeverWrongBytes(t *testing.T) {
	t.Parallel()
	s := startSystem(t)

	link := s.mailFile(s.writeFile("clip.wav", clip))
	s.drain()
	blob := s.files("media")[0]
	whole := testenv.Read(t, blob)
	for _, at := range []int{10, 150, 1000, 100_000, len(whole) - 1} {
		flipped := slices.Clone(whole)
		flipped[at] ^= 1
		for kind, damaged := range map[string][]byte{"flipped": flipped, "cut": whole[:at]} {
			check(t, os.WriteFile(blob, damaged, 0o600))
			got, err := fetch(link + "/original")
			complete := err == nil
			if complete || !strings.HasPrefix(string(clip), got) {
				t.Errorf("%s at %d: %d bytes, %v", kind, at, len(got), err)
			}
			wantContains(t, s.cmstoreFails("check"), "does not read")
		}
	}
	check(t, os.Remove(blob))
	if got := get(t, link+"/original"); got.status != http.StatusServiceUnavailable {
		t.Errorf("a missing blob gives %d", got.status)
	}
}
