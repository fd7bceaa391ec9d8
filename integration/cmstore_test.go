package integration

import (
	"fmt"
	"net/http"
	"os"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"cmmail/internal/testenv"
)

func TestCommandsWithAndWithoutTheServer(t *testing.T) {
	t.Parallel()
	for _, running := range []bool{true, false} {
		s := startSystem(t, "store.max_lifetime = '50000d'")
		wantContains(t, s.cmstore("list"), "The store is empty.")
		revoked := s.sendClip(1, "b@plain.test", "CM-Expires: 2099-01-01")
		deleted := s.sendClip(2, "b@plain.test")
		s.sendClip(3, "b@plain.test", "CM-Expires: 0s")
		s.waitForRelease(1)
		if !running {
			s.stop()
		}
		wantContains(t, s.cmstore("usage"), "a@sender.test", "600 KB")
		wantContains(t, s.cmstore("usage", "--json"), `"used":600000`)
		wantContains(t, s.cmstore("stats"), "2 live, 0 held, 1 expendable")
		wantContains(t, s.cmstore("stats", "--json"), `"stored_bytes": 600000`)
		wantContains(t, s.cmstore("extend", "00000001", "30d"), "2099-01-31 23:59")
		wantContains(t, s.cmstore("extend", "00000001", "2099-06-30", "--json"), "2099-06-30T23:59:59Z")
		wantContains(t, s.cmstoreFails("extend", "00000001", "2098-01-01"), "were promised")
		wantContains(t, s.cmstoreFails("revoke", "00000001", "x@plain.test"), "has no link for")
		wantContains(t, s.cmstoreFails("show", "nonsense"), "no such sending")

		s.cmstore("revoke", "00000001", "B@plain.test")
		fresh := strings.TrimSpace(s.cmstore("link", "00000001", "c@plain.test"))
		wantContains(t, s.cmstore("show", "00000001"), "b@plain.test (revoked)", "c@plain.test", "Our trip")
		s.cmstore("export", "00000002", s.path("out.wav"))
		want := string(testenv.WAV(200_000, 2))
		if readText(t, s.path("out.wav")) != want || s.cmstore("export", "00000002", "-") != want {
			t.Error("the export is not the file")
		}
		wantContains(t, s.cmstoreFails("export", "00000001", s.path("out.wav")), "exists already")

		s.cmstore("delete", "00000002")
		wantContains(t, s.cmstore("gc", "--dry-run"), "WOULD GO", "clip3.wav")
		wantContains(t, s.cmstore("gc"), "DELETED", "clip3.wav")
		wantContains(t, s.cmstore("check"), "The store is sound.")

		s.writeText("data/media/stray", "")
		wantContains(t, s.cmstoreFails("check"), "nothing refers to", "--repair")
		wantContains(t, s.cmstore("check", "--repair", "--json"), `"repaired":true`)
		if !running {
			s.start()
		}
		wantFile(t, fresh, testenv.WAV(200_000, 1))
		wantStatus(t, revoked, http.StatusGone)
		wantStatus(t, deleted, http.StatusGone)
		if len(s.files("media")) != 1 {
			t.Errorf("running: %v; left: %v", running, s.files("media"))
		}
	}
}

func TestBackupUnderLoadRestores(t *testing.T) {
	t.Parallel()
	s := startMediaSystem(t, "store.quota = '6MB'", "store.lifetime = '0s'")

	kept := map[string][]byte{}
	for n := range byte(5) {
		kept[s.sendClip(n, "b@plain.test", "CM-Expires: 30d")] = testenv.WAV(200_000, n)
	}

	// Every new mail of the load evicts an older one, once the quota is full.
	var stop atomic.Bool
	var load sync.WaitGroup
	load.Go(func() {
		for n := 0; n < 2000 && !stop.Load(); n++ {
			mail := mailWith(testenv.WAV(500_000+n, 9))
			sendMail(t, s.filter, "a@sender.test", mail, fmt.Sprintf("load%d@plain.test", n))
		}
	})

	s.waitForLog("msg=evicted")
	before := s.countInLog("msg=evicted")
	for n := 0; n < 200 && s.countInLog("msg=evicted") < before+3; n++ {
		os.Remove(s.path("backup.tar"))
		wantContains(t, s.cmstore("backup", s.path("backup.tar")), "holds the server key")
	}
	stop.Store(true)
	load.Wait()
	s.drain()
	s.stop()

	wantContains(t, s.cmstoreFails("restore", s.path("backup.tar")), "replaces nothing")
	check(t, os.RemoveAll(s.path("data")))
	s.cmstore("restore", s.path("backup.tar"))
	s.start()
	wantContains(t, s.cmstore("check"), "The store is sound.")

	for link, content := range kept {
		wantFile(t, link, content)
	}
	working := 0
	for _, msg := range s.relay.received()[len(kept):] {
		var n int
		fmt.Sscanf(msg.to[0], "load%d", &n)
		if strings.HasPrefix(msg.to[0], "load") && get(t, msg.link(t)).status == http.StatusOK {
			wantFile(t, msg.link(t), testenv.WAV(500_000+n, 9))
			working++
		}
	}
	if working != len(s.list())-len(kept) || working == 0 {
		t.Errorf("%d links of the load work, for %d sendings", working, len(s.list())-len(kept))
	}
}
