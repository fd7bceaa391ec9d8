package integration

import (
	"os"
	"testing"

	"cmmail/internal/testenv"
)

func TestAnEmbeddedStoreMigratesThereAndBack(t *testing.T) {
	t.Parallel()
	c := newCluster(t)
	s := newSystem(t)
	testenv.Tool(t, "ffmpeg")
	s.hasFFmpeg = true
	s.start()

	file := numberedVideo(t, "320x180", 2)
	video := s.mailAndConvert(file)
	files := map[string][]byte{video: testenv.Read(t, file)}

	// The first round moves to the cluster, and the second back to an embedded store.
	for n, settings := range [][]string{c.storeSettings(s), nil} {
		old := readText(t, s.path("cmmail.toml"))
		s.configure(settings...)
		check(t, os.Rename(s.path("cmmail.toml"), s.path("new.toml")))
		s.writeText("cmmail.toml", old)
		wantContains(t, s.cmstoreFails("migrate", "--to", s.path("new.toml")), "Copied and verified", "stop the server")

		// This mail is still in the queue when the store moves.
		to := []string{"there@plain.test", "back@plain.test"}[n]
		s.relay.down()
		s.send(mailWith(clip[:100_000+n]), to)
		s.stop()
		before := s.cmstore("list", "--json")
		wantContains(t, s.cmstore("migrate", "--to", s.path("new.toml")), "The store has moved")
		wantContains(t, s.cmmtaFails("serve"), "has been moved away")

		s.configure(settings...)
		if after := s.cmstore("list", "--json"); after != before {
			t.Errorf("before:\n%s\nafter:\n%s", before, after)
		}

		s.relay.up()
		s.start()
		files[s.relay.wait(to).link(t)] = clip[:100_000+n]
		for link, content := range files {
			wantFile(t, link, content)
		}
		if got := playInFFmpeg(t, "", video+"/master.m3u8", ""); got.frames != 20 {
			t.Errorf("%d frames", got.frames)
		}
		wantContains(t, s.cmstore("check"), "sound")
	}
	if link := s.list()[0].Links[0]; link.Downloads != 2 || link.Played == 0 {
		t.Errorf("the statistics of both stops: %+v", link)
	}
}
