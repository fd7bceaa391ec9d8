package integration

import (
	"fmt"
	"math"
	"os/exec"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"cmmail/internal/testenv"
)

// measure fetches all of a media playlist, and returns its peak rate and its codec.
func measure(t *testing.T, url string) (peak float64, codec string) {
	folder, list := strings.TrimSuffix(url, "index.m3u8"), get(t, url).body
	wantAll(t, list, "#EXT-X-TARGETDURATION:2\n", "#EXT-X-ENDLIST\n")
	file := get(t, folder+"init.mp4").body
	for _, m := range regexp.MustCompile(`#EXTINF:(.*),\n(.*)`).FindAllStringSubmatch(list, -1) {
		seconds, _ := strconv.ParseFloat(m[1], 64)
		segment := get(t, folder+m[2]).body
		if file += segment; seconds > 2 {
			t.Errorf("a segment lasts %v s", seconds)
		} else if seconds >= 1 {
			peak = max(peak, 8*float64(len(segment))/seconds)
		}
	}
	probe := exec.Command("ffprobe", "-v", "error", "-show_entries", "stream=profile,level", "-of", "csv=p=0", "-")
	probe.Stdin = strings.NewReader(file)
	profile, level, _ := strings.Cut(strings.TrimSpace(output(t, probe)), ",")
	n, _ := strconv.Atoi(level)
	return peak, map[string]string{"LC": "mp4a.40.2", "High": fmt.Sprintf("avc1.6400%02x", n)}[profile]
}

func TestMasterPlaylistIsTrue(t *testing.T) {
	t.Parallel()
	s := startMediaSystem(t)
	link := s.ready(testenv.FFmpeg(t, "clip.mp4", "-f lavfi -i testsrc2=s=640x360:d=5.5 -f lavfi -i sine=d=5.5 -ac 2 -preset ultrafast"))
	master := get(t, link+"/master.m3u8")
	variants := regexp.MustCompile(`:BANDWIDTH=(\d+),.*CODECS="(.*)",RESOLUTION=(\w+),.*AUDIO="(.*)"\n(.*)`).FindAllStringSubmatch(master.body, -1)
	if len(variants) != 3 || variants[2][3] != "640x360" || master.header.Get("Content-Type") != "application/vnd.apple.mpegurl" {
		t.Fatal(master.body)
	}
	if s.list()[0].Links[0].Played != 0 {
		t.Error("a playlist counts as playing")
	}
	for _, v := range variants {
		picture, pictureCodec := measure(t, link+"/"+v[5])
		sound, soundCodec := measure(t, link+"/"+regexp.MustCompile(`GROUP-ID="` + v[4] + `".*URI="(.*)"`).FindStringSubmatch(master.body)[1])
		if stated, _ := strconv.ParseFloat(v[1], 64); math.Abs(stated-picture-sound) > 2 || v[2] != pictureCodec+","+soundCodec {
			t.Errorf("%s is really %.0f and %s,%s", v[0], picture+sound, pictureCodec, soundCodec)
		}
	}
	if played := s.list()[0].Links[0].Played; math.Abs(played-5.5) > 0.1 {
		t.Errorf("%v s count as played", played)
	}
	for _, route := range []string{"v360/3.m4s", "v360/-1.m4s", "v9/0.m4s", "poster/init.mp4", "v360/x"} {
		if got := get(t, link+"/"+route).status; got != 404 {
			t.Errorf("%s gives %d", route, got)
		}
	}
	s.cmstore("delete", s.list()[0].ID)
	if got := get(t, link+"/v360/0.m4s").status; got != 410 || len(s.files("media", "renditions")) != 0 {
		t.Errorf("after deleting, a segment gives %d, and there are %v", got, s.files("media", "renditions"))
	}
}

func TestHLSPlaysWhileItIsMade(t *testing.T) {
	t.Parallel()
	s := startMediaSystem(t)
	link := s.mailFile(numbered(t, "640x360", 20))
	if got := playInFFmpeg(t, "", link+"/master.m3u8", ""); got.frames != 200 || math.Abs(got.sound-20) > 0.05 {
		t.Errorf("%+v", got)
	}
}

func TestWithoutFFmpegOriginalsPlayAndJobsWait(t *testing.T) {
	t.Parallel()
	s := startSystem(t)
	link := s.mailFile(sampleVideo())
	b := newBrowser(t)
	b.play(link)
	wantAll(t, b.eval("player.src"), "/original")
	wantAll(t, get(t, link+"/master.m3u8").body, "not set up to convert")
	wantAll(t, get(t, link+"/info.json").body, `"ready":false`)
	s.kill()
	s.converts = true
	s.start()
	waitForReady(t, link)
}
