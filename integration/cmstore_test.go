package integration

import (
	"fmt"
	"net/http"
	"os"
	"strings"
	"sync/atomic"
	"testing"

	"cmmail/internal/testenv"
)

func TestCommandsWithAndWithoutTheServer(t *testing.T) {
	t.Parallel()
	for _, running := range []bool{true, false} {
		s := startSystem(t, "store.max_lifetime = '50000d'")
		wantAll(t, s.cmstore("list"), "The store is empty.")
		revoked, deleted := s.sendClip(1, "b@plain.test", "CM-Expires: 2099-01-01"), s.sendClip(2, "b@plain.test")
		s.sendClip(3, "b@plain.test", "CM-Expires: 0s")
		s.waitForRelease(1)
		if !running {
			s.stop()
		}
		wantAll(t, s.cmstore("usage"), "a@sender.test", "600 KB")
		wantAll(t, s.cmstore("usage", "--json"), `"used":600000`)
		wantAll(t, s.cmstore("stats"), "2 live, 0 held, 1 expendable")
		wantAll(t, s.cmstore("stats", "--json"), `"stored_bytes": 600000`)
		wantAll(t, s.cmstore("extend", "00000001", "30d"), "2099-01-31 23:59")
		wantAll(t, s.cmstore("extend", "00000001", "2099-06-30", "--json"), "2099-06-30T23:59:59Z")
		wantAll(t, failure(t, s.command("cmstore", "extend", "00000001", "2098-01-01")), "were promised")
		wantAll(t, failure(t, s.command("cmstore", "revoke", "00000001", "x@plain.test")), "has no link for")
		wantAll(t, failure(t, s.command("cmstore", "show", "nonsense")), "no such sending")
		s.cmstore("revoke", "00000001", "B@plain.test")
		fresh := strings.TrimSpace(s.cmstore("link", "00000001", "c@plain.test"))
		wantAll(t, s.cmstore("show", "00000001"), "b@plain.test (revoked)", "c@plain.test", "Our trip")
		s.cmstore("export", "00000002", s.path("out.wav"))
		if want := string(testenv.WAV(200_000, 2)); string(testenv.Read(t, s.path("out.wav"))) != want || s.cmstore("export", "00000002", "-") != want {
			t.Error("the export is not the file")
		}
		wantAll(t, failure(t, s.command("cmstore", "export", "00000001", s.path("out.wav"))), "exists already")
		s.cmstore("delete", "00000002")
		wantAll(t, s.cmstore("gc", "--dry-run"), "WOULD GO", "clip3.wav")
		wantAll(t, s.cmstore("gc"), "DELETED", "clip3.wav")
		wantAll(t, s.cmstore("check"), "The store is sound.")

		s.write("data/media/stray", "")
		wantAll(t, failure(t, s.command("cmstore", "check")), "nothing refers to", "--repair")
		wantAll(t, s.cmstore("check", "--repair", "--json"), `"repaired":true`)
		if !running {
			s.start()
		}
		wantFile(t, fresh, testenv.WAV(200_000, 1))
		if get(t, revoked).status != http.StatusGone || get(t, deleted).status != http.StatusGone || len(s.files("media")) != 1 {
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
	load := make(chan int)
	go func() {
		n := 0
		defer func() { load <- n }()
		for ; !stop.Load() && n < 2000; n++ {
			try(t, s.filter, "a@sender.test", mailWith(testenv.WAV(500_000+n, 9)), fmt.Sprintf("load%d@plain.test", n))
		}
	}()
	s.waitForLog("msg=evicted")
	before := strings.Count(s.log(), "msg=evicted")
	for n := 0; strings.Count(s.log(), "msg=evicted") < before+3 && n < 200; n++ {
		os.Remove(s.path("backup.tar"))
		wantAll(t, s.cmstore("backup", s.path("backup.tar")), "holds the server key")
	}
	stop.Store(true)
	<-load
	s.drain()
	s.stop()

	wantAll(t, failure(t, s.command("cmstore", "restore", s.path("backup.tar"))), "replaces nothing")
	check(t, os.RemoveAll(s.path("data")))
	s.cmstore("restore", s.path("backup.tar"))
	s.start()
	wantAll(t, s.cmstore("check"), "The store is sound.")
	for link, content := range kept {
		wantFile(t, link, content)
	}
	working := 0
	for _, l := range s.relay.received()[len(kept):] {
		var n int
		if fmt.Sscanf(l.to[0], "load%d", &n); strings.HasPrefix(l.to[0], "load") && get(t, l.link(t)).status == http.StatusOK {
			wantFile(t, l.link(t), testenv.WAV(500_000+n, 9))
			working++
		}
	}
	if working != len(s.list())-len(kept) || working == 0 {
		t.Errorf("%d links of the load work, for %d sendings", working, len(s.list())-len(kept))
	}
}
