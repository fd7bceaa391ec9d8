package integration

import (
	"math"
	"os/exec"
	"slices"
	"strconv"
	"strings"
	"testing"

	"cmmail/internal/testenv"
)

func TestRTSPPlaysSeeksAndCounts(t *testing.T) {
	t.Parallel()
	s := startMediaSystem(t)

	file := numberedVideo(t, "640x360", 14)
	for i, transport := range []string{"tcp", "udp"} {
		url := s.rtspURL(s.mailAndConvert(file))
		cmd := exec.Command("ffmpeg", "-v", "error", "-rtsp_transport", transport, "-analyzeduration", "200000",
			"-ss", "11", "-i", url, "-vsync", "passthrough", "-s", "1x1", "-pix_fmt", "gray", "-f", "rawvideo", "-")

		// ffmpeg ends by itself after the seconds 11 to 13, and prints the grey level of each frame.
		levels := []byte(output(t, cmd))
		shows := func(frame int, level float64) bool { return math.Abs(float64(levels[frame])-level) <= 3 }
		if len(levels) < 28 || len(levels) > 31 || !shows(1, 110) || !shows(len(levels)-1, 130) {
			t.Errorf("over %s: %v", transport, levels)
		}
		if played := s.list()[i].Links[0].Played; played < 4 || played > 13 {
			t.Errorf("over %s, %v s count as played", transport, played)
		}
	}
	wantContains(t, failureOutput(t, exec.Command("ffprobe", s.rtspURL("unknown"))), "404")
}

// gstreamer prints a line for each step, with the second that each frame shows.
const gstreamer = `
import sys, gi
gi.require_version("Gst", "1.0")
from gi.repository import Gst
Gst.init(None)
pipeline = Gst.parse_launch("rtspsrc name=source latency=500 protocols=%s location=%s "
    "source. ! application/x-rtp,media=video ! rtph264depay ! avdec_h264 ! appsink name=sink async=false "
    "source. ! application/x-rtp,media=audio ! rtpmp4gdepay ! avdec_aac ! fakesink async=false" % tuple(sys.argv[1:]))
def frames(count):
    for _ in range(count):
        sample = pipeline.get_by_name("sink").emit("try-pull-sample", 40 * Gst.SECOND)
        print(round((sample.get_buffer().extract_dup(0, 1)[0] - 16) * 25.5 / 219), end=" ")
    print()
pipeline.set_state(Gst.State.PLAYING)
frames(15)
print(round(pipeline.query_duration(Gst.Format.TIME)[1] / Gst.SECOND))
pipeline.set_state(Gst.State.PAUSED)
pipeline.get_bus().timed_pop_filtered(Gst.SECOND, Gst.MessageType.ERROR)
pipeline.set_state(Gst.State.PLAYING)
frames(50)
assert pipeline.seek_simple(Gst.Format.TIME, Gst.SeekFlags.FLUSH | Gst.SeekFlags.KEY_UNIT, 16 * Gst.SECOND)
frames(15)
pipeline.set_state(Gst.State.NULL)
`

func TestGStreamerPlaysPausesAndSeeks(t *testing.T) {
	t.Parallel()
	testenv.Tool(t, "gst-launch-1.0")
	s := startMediaSystem(t)

	url := s.rtspURL(s.mailAndConvert(numberedVideo(t, "320x180", 24)))
	for _, transport := range []string{"tcp", "udp"} {
		out := output(t, exec.Command("/usr/bin/python3", "-c", gstreamer, transport, url))
		var steps [][]int
		for line := range strings.Lines(out) {
			var numbers []int
			for word := range strings.FieldsSeq(line) {
				n, _ := strconv.Atoi(word)
				numbers = append(numbers, n)
			}
			steps = append(steps, slices.Compact(numbers))
		}

		// The steps are the first frames, the duration, the frames after the pause, and those after the seek.
		// Over UDP, a busy machine may lose the first key frame after the seek.
		seen := slices.Compact(slices.Concat(steps[0], steps[2]))
		if !slices.Equal(seen[:7], []int{0, 1, 2, 3, 4, 5, 6}) || steps[1][0] != 24 || slices.Max(steps[3]) < 16 {
			t.Errorf("over %s, the seconds shown were:\n%s", transport, out)
		}
	}
}

func TestRTSPFollowsTheConnectionAndEndsWithItsLink(t *testing.T) {
	t.Parallel()
	s := startMediaSystem(t)

	busy := testenv.FFmpeg(t, "busy.mp4",
		"-f lavfi -i testsrc2=s=960x540:r=5:d=2,noise=alls=20:allf=t -preset ultrafast -b:v 2M")
	// Looped sound would make the frames uneven, and those are converted at 30 a second.
	link := s.mailAndConvert(testenv.FFmpeg(t, "long.mp4",
		"-stream_loop 19 -i "+busy+" -f lavfi -i sine=d=40 -c:v copy"))
	narrow := newThrottle(t, s.rtsp, 250e3)
	free := playRTSP(t, s.rtspURL(link), "")
	modest := playRTSP(t, s.rtspURL(link), "200000")
	throttled := playRTSP(t, strings.Replace(s.rtspURL(link), s.rtsp, narrow.addr, 1), "")

	waitFor(t, "a free connection to reach the top", func() bool { return slices.Contains(free.seen(), 540) })
	waitFor(t, "a narrow one to reach the bottom", func() bool { return slices.Contains(throttled.seen(), 180) })
	if got := modest.seen(); len(got) < 2 || slices.Max(got) != 180 {
		t.Errorf("at a stated 200 kbit/s, the heights were %v", got)
	}

	last := playRTSP(t, s.rtspURL(link), "")
	s.cmstore("delete", s.list()[0].ID)
	last.Wait()
	if len(last.seen()) > 15 {
		t.Errorf("%d of 20 segments came after the link had ended", len(last.seen()))
	}
	wantContains(t, failureOutput(t, exec.Command("ffprobe", s.rtspURL(link))), "410")
}

func TestRTSPAdmitsOnlyWhomItCanServe(t *testing.T) {
	t.Parallel()
	// The lowest renditions take about 145 kbit/s on the wire.
	s := startMediaSystem(t, "rtsp.egress = '350kbit/s'")

	busy := testenv.FFmpeg(t, "busy.mp4",
		"-f lavfi -i testsrc2=s=320x180:r=10:d=2,noise=alls=40:allf=t "+
			"-f lavfi -i anoisesrc=d=2:r=8000 -preset ultrafast -b:v 400k")
	url := s.rtspURL(s.mailAndConvert(testenv.FFmpeg(t, "long.mp4", "-stream_loop 19 -i "+busy+" -c copy")))
	first := playRTSP(t, url, "")
	playRTSP(t, url, "")
	if _, err := tryPlayRTSP(t, url, ""); err == nil || !strings.Contains(err.Error(), "453") {
		t.Errorf("a third viewer gets %v", err)
	}

	first.Close()
	waitFor(t, "room for another", func() bool {
		_, err := tryPlayRTSP(t, url, "")
		return err == nil
	})
}
