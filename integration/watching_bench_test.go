package integration

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"cmmail/internal/testenv"
)

// cameraVideo makes a 1080p clip with motion and grain, which fills every rendition's cap.
func cameraVideo(b *testing.B, seconds int, codec string) string {
	piece := testenv.FFmpeg(b, "piece.mov",
		"-f lavfi -i testsrc2=s=1920x1080:r=30:d=10,noise=alls=6:allf=t "+
			"-f lavfi -i anoisesrc=d=10:a=0.1 -ac 2 -b:v 8M -preset ultrafast "+codec)
	return testenv.FFmpeg(b, "clip.mov", fmt.Sprintf("-stream_loop %d -i %s -c copy", seconds/10-1, piece))
}

// paddedCamera fills such a clip up to a size with a box that players skip.
func paddedCamera(b *testing.B, seconds, size int) []byte {
	content := append(testenv.Read(b, cameraVideo(b, seconds, "-c:v libx264")), freeBox...)
	return append(content, make([]byte, size-len(content))...)
}

// playAndObserve presses Play, and keeps what a viewer would notice in window.seen.
const playAndObserve = `{
	const seen = (window.seen = { first: 0, stalled: 0, lines: [] }), pressed = performance.now();
	let last = pressed, position = 0;
	const tick = () => {
		const now = performance.now();
		if (!seen.first && player.currentTime > 0) seen.first = (now - pressed) / 1000 - player.currentTime;
		if (seen.first && !player.ended && player.currentTime === position) seen.stalled += (now - last) / 1000;
		seen.lines[Math.floor(player.currentTime / 2)] = player.videoHeight;
		[last, position] = [now, player.currentTime];
	};
	setInterval(tick, 100);
	player.play(), true;
}`

// BenchmarkWatching plays a two-minute 1080p clip through a throttle with 50 ms round
// trips. Play is pressed as soon as the page has loaded.
func BenchmarkWatching(b *testing.B) {
	s := startMediaSystem(b)
	link := s.mailAndConvert(cameraVideo(b, 120, "-c:v libx264"))
	for _, c := range []struct {
		name          string
		first, second float64
	}{
		{name: "5M", first: 5e6, second: 5e6},
		{name: "400k", first: 400e3, second: 400e3},
		{name: "5M-then-400k", first: 5e6, second: 400e3},
	} {
		b.Run(c.name, func(b *testing.B) {
			throttle := newThrottle(b, s.http, c.first)
			viewer := newBrowser(b)

			viewer.open(strings.Replace(link, s.http, throttle.addr, 1))
			viewer.eval(playAndObserve)
			for _, until := range []string{"currentTime > 60", "ended"} {
				for viewer.eval("player."+until) != "true" {
					time.Sleep(200 * time.Millisecond)
				}
				throttle.setRate(c.second)
			}

			var seen struct {
				First, Stalled float64
				Lines          []int
			}
			decodeJSON(b, viewer.eval("JSON.stringify(seen)"), &seen)
			b.Log("lines of each segment:", seen.Lines)
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(seen.First, "s-to-first-frame")
			b.ReportMetric(seen.Stalled, "s-stalled")
			inFullHD := strings.Count(fmt.Sprint(seen.Lines), "1080")
			b.ReportMetric(100*float64(inFullHD)/float64(len(seen.Lines)), "%-at-1080p")
		})
	}
}

// BenchmarkFreshMail times a one-minute 1080p HEVC clip from the 250 on.
func BenchmarkFreshMail(b *testing.B) {
	s := startMediaSystem(b)
	viewer := newBrowser(b)

	viewer.open(s.url + "/healthz")
	s.send(mailWith(testenv.Read(b, cameraVideo(b, 60, "-c:v libx265 -x265-params log-level=none"))), "b@plain.test")
	accepted := time.Now()
	msg := s.relay.wait("b@plain.test")
	b.ReportMetric(time.Since(accepted).Seconds(), "s-to-mail")
	b.ReportMetric(float64(strings.Count(msg.data, "image/jpeg")), "posters")
	viewer.open(msg.link(b))
	viewer.eval(playAndObserve)
	viewer.waitUntil("seen.first")
	b.ReportMetric(time.Since(accepted).Seconds(), "s-to-playing")
	waitForReady(b, msg.link(b))
	b.ReportMetric(time.Since(accepted).Seconds(), "s-to-ready")
	var stalled float64
	fmt.Sscan(viewer.eval("seen.stalled"), &stalled)
	b.ReportMetric(stalled, "s-stalled")
	b.ReportMetric(0, "ns/op")
}
