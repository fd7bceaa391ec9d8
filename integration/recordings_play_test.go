package integration

import (
	"fmt"
	"math"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"cmmail/internal/testenv"
)

func TestEveryRecordingPlaysEverywhere(t *testing.T) {
	t.Parallel()
	files := testenv.Corpus(t, "media/*.*")
	s := startMediaSystem(t)
	b := newBrowser(t)

	for _, file := range files {
		name := filepath.Base(file)
		if name == "SOURCES.md" {
			continue
		}
		link := s.mailAndConvert(file)
		b.open(link)
		b.eval("player.play()")
		b.waitUntil("player.currentTime > 0.3 || player.ended")
		b.eval("player.pause(), true")
		video := b.eval("player.localName") == "video"
		got := b.eval(`[
			player.src.slice(0, 5), player.error, trouble.textContent, player.videoHeight > player.videoWidth,
		].join()`)
		if isUpright := strings.Contains(name, "rot90"); got != fmt.Sprintf("blob:,,,%t", isUpright) {
			t.Errorf("%s in Chromium: %s", name, got)
		}

		if os.Getenv("SCREENSHOTS") != "" {
			b.photograph("recording-" + name)
		}

		want := min(1, getJSON[map[string]any](t, link+"/info.json")["duration_s"].(float64))
		for url, options := range map[string]string{link + "/master.m3u8": "", s.rtspURL(link): "-rtsp_transport tcp"} {
			got := playInFFmpeg(t, options, url, "-t 1")
			wrongSound := !strings.Contains(name, "noaudio") && math.Abs(got.sound-want) > 0.1
			if (got.frames > 0) != video || wrongSound {
				t.Errorf("%s from %s: %+v, in %v s", name, url[:4], got, want)
			}
		}
	}
}
