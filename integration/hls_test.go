package integration

import (
	"fmt"
	"math"
	"net/http"
	"os/exec"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"cmmail/internal/testenv"
)

// measurePlaylist fetches all of a media playlist, and returns its peak rate and its codec.
func measurePlaylist(t *testing.T, url string) (peak float64, codec string) {
	folder := strings.TrimSuffix(url, "index.m3u8")
	list := get(t, url).body
	wantContains(t, list, "#EXT-X-TARGETDURATION:2\n", "#EXT-X-ENDLIST\n")
	file := get(t, folder+"init.mp4").body
	for _, m := range regexp.MustCompile(`#EXTINF:(.*),\n(.*)`).FindAllStringSubmatch(list, -1) {
		seconds, _ := strconv.ParseFloat(m[1], 64)
		segment := get(t, folder+m[2]).body
		file += segment
		if seconds > 2 {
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

	link := s.mailAndConvert(testenv.FFmpeg(t, "clip.mp4",
		"-f lavfi -i testsrc2=s=640x360:d=5.5 -f lavfi -i sine=d=5.5 -ac 2 -preset ultrafast"))
	master := get(t, link+"/master.m3u8")
	variantPattern := regexp.MustCompile(`:BANDWIDTH=(\d+),.*CODECS="(.*)",RESOLUTION=(\w+),.*AUDIO="(.*)"\n(.*)`)
	const bandwidth, codecs, resolution, audioGroup, uri = 1, 2, 3, 4, 5 // its groups
	variants := variantPattern.FindAllStringSubmatch(master.body, -1)
	if len(variants) != 3 || variants[2][resolution] != "640x360" {
		t.Fatal(master.body)
	}
	if got := master.header.Get("Content-Type"); got != "application/vnd.apple.mpegurl" {
		t.Fatalf("the playlist has the type %q", got)
	}
	if s.list()[0].Links[0].Played != 0 {
		t.Error("a playlist counts as playing")
	}

	for _, v := range variants {
		picture, pictureCodec := measurePlaylist(t, link+"/"+v[uri])
		soundURI := submatch(t, `GROUP-ID="`+v[audioGroup]+`".*URI="(.*)"`, master.body)
		sound, soundCodec := measurePlaylist(t, link+"/"+soundURI)
		stated, _ := strconv.ParseFloat(v[bandwidth], 64)
		if math.Abs(stated-picture-sound) > 2 || v[codecs] != pictureCodec+","+soundCodec {
			t.Errorf("%s is really %.0f and %s,%s", v[0], picture+sound, pictureCodec, soundCodec)
		}
	}
	if played := s.list()[0].Links[0].Played; math.Abs(played-5.5) > 0.1 {
		t.Errorf("%v s count as played", played)
	}

	for _, route := range []string{"v360/3.m4s", "v360/-1.m4s", "v9/0.m4s", "poster/init.mp4", "v360/x"} {
		wantStatus(t, link+"/"+route, http.StatusNotFound)
	}

	s.cmstore("delete", s.list()[0].ID)
	if got := get(t, link+"/v360/0.m4s").status; got != 410 || len(s.files("media", "renditions")) != 0 {
		t.Errorf("after deleting, a segment gives %d, and there are %v", got, s.files("media", "renditions"))
	}
}

func TestHLSPlaysWhileItIsMade(t *testing.T) {
	t.Parallel()
	s := startMediaSystem(t)
	link := s.mailFile(numberedVideo(t, "640x360", 20))
	got := playInFFmpeg(t, "", link+"/master.m3u8", "")
	if got.frames != 200 || math.Abs(got.sound-20) > 0.05 {
		t.Errorf("%+v", got)
	}
}

func TestWithoutFFmpegOriginalsPlayAndJobsWait(t *testing.T) {
	t.Parallel()
	s := startSystem(t)
	link := s.mailFile(sampleVideo())
	b := newBrowser(t)
	b.play(link)
	wantContains(t, b.eval("player.src"), "/original")
	wantContains(t, get(t, link+"/master.m3u8").body, "not set up to convert")
	wantContains(t, get(t, link+"/info.json").body, `"ready":false`)
	s.kill()
	s.hasFFmpeg = true
	s.start()
	waitForReady(t, link)
}
