package integration

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"cmmail/internal/testenv"
)

// narratedShow has ten slides of 6 s, each with fine detail and a spoken sentence.
func narratedShow(b *testing.B) string {
	var body string
	var pieces []string
	for i := range 10 {
		speech := filepath.Join(b.TempDir(), "speech.wav")
		output(b, exec.Command(testenv.Tool(b, "espeak-ng"), "-w", speech,
			fmt.Sprintf("This is slide number %d of our trip, and it shows the coast where we stayed.", i+1)))
		slide := testenv.FFmpeg(b, "slide.jpg",
			fmt.Sprintf("-f lavfi -i mandelbrot=s=1280x960:start_scale=%v,noise=alls=8 -frames:v 1 -q:v 3",
				3/float64(1+i*i)))
		body += fmt.Sprintf(`<par dur="6s"><img src="%d.jpg" alt="%[1]d"/><audio src="%[1]d.wav"/></par>`, i)
		pieces = append(pieces, mmsPart("image/jpeg", fmt.Sprint(i, ".jpg"), testenv.Read(b, slide)),
			mmsPart("audio/wav", fmt.Sprint(i, ".wav"), testenv.Read(b, speech)))
	}
	return mailWithSMIL("<smil><body>"+body+"</body></smil>", pieces...)
}

func (s *system) mailAndConvertShow(mail string) string {
	s.send(mail, "b@plain.test")
	link := s.relay.wait("b@plain.test").link(s.t)
	waitForReady(s.t, link)
	return link
}

// observeSlides adds to window.seen how late, blank and sharp the slides of narratedShow are.
const observeSlides = `{
	performance.setResourceTimingBufferSize(5000);
	Object.assign(seen, { late: 0, blank: 0, shown: -1, stalledBefore: 0, sharper: 0, bytes: [] });
	const pressed = performance.now();
	let source = "";
	setInterval(() => {
		if (performance.now() > pressed + 10_000) anyway.click();
		const image = stage.querySelector("img:not([hidden])");
		const number = Number(image?.alt ?? -1);
		if (player.currentTime > 0 && !image?.naturalWidth) seen.blank += 0.05;
		if (number > seen.shown) {
			seen.late += player.currentTime > 6 * number + 0.2 || seen.stalled > seen.stalledBefore + 0.2;
			seen.shown = number;
			seen.stalledBefore = seen.stalled;
		} else if (image && image.src !== source) {
			seen.sharper++;
		}
		source = image?.src;
	}, 50);
	true;
}`

// observeBuffer adds to window.seen the bytes fetched, and the most that were fetched and not yet played.
const observeBuffer = `{
	performance.setResourceTimingBufferSize(5000);
	const { tracks: [{ starts_s }] } = JSON.parse(player.dataset.streams);
	seen.peak = 0;
	setInterval(() => {
		let fetched = 0;
		let held = 0;
		for (const { name, encodedBodySize } of performance.getEntriesByType("resource")) {
			const [, piece, segment] = /pieces.(\d+)|(\d+)\.m4s/.exec(name) ?? [];
			const end = piece ? 6 * (piece / 2 + 1) : segment && (starts_s[+segment + 1] ?? 60);
			if (!end) continue;
			fetched += encodedBodySize;
			if (end > player.currentTime) held += encodedBodySize;
		}
		seen.fetched = fetched;
		seen.peak = Math.max(seen.peak, held);
	}, 50);
	true;
}`

// BenchmarkSlideShow presses Play on the show at 64 kbit/s, waits at most 10 s for a safe start,
// and leaves after 90 s. With layers off, the server has no jpegtran. A slide is late if it shows over 0.2 s after its
// time on the timeline, or if the playhead has stood for that long since the slide before.
func BenchmarkSlideShow(b *testing.B) {
	mail := narratedShow(b)
	for _, layers := range []string{"on", "off"} {
		b.Run(layers, func(b *testing.B) {
			s := newSystem(b)
			s.hasFFmpeg = true
			if layers == "off" {
				for _, tool := range []string{"ffmpeg", "ffprobe"} {
					check(b, os.Symlink(testenv.Tool(b, tool), s.path(tool)))
				}
				s.wrapper = []string{"env", "PATH=" + s.dir}
			}

			s.start()
			link := s.mailAndConvertShow(mail)
			throttle := newThrottle(b, s.http, 64e3)
			viewer := newBrowser(b)
			viewer.open(strings.Replace(link, s.http, throttle.addr, 1))
			viewer.waitUntil("!bar.hidden")
			viewer.eval(playAndObserve)
			viewer.eval(observeSlides)

			for began := time.Now(); viewer.eval("player.ended") != "true" && time.Since(began) < 90*time.Second; {
				time.Sleep(200 * time.Millisecond)
			}
			var seen struct{ First, Stalled, Late, Blank, Shown, Sharper float64 }
			decodeJSON(b, viewer.eval("JSON.stringify(seen)"), &seen)
			b.Log("bytes of each slide:", viewer.eval(`performance.getEntriesByType("resource").reduce((all, e) => {
				const piece = /pieces.(\d+)/.exec(e.name)?.[1];
				return piece && (all[piece / 2] += e.encodedBodySize), all;
			}, Array(10).fill(0))`))
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(seen.First, "s-to-start")
			b.ReportMetric(seen.Stalled, "s-stalled")
			b.ReportMetric(seen.Shown+1-seen.Late, "slides-on-time")
			b.ReportMetric(seen.Blank, "s-blank")
			b.ReportMetric(seen.Sharper, "times-sharpened")
		})
	}
}

// BenchmarkJustInTime plays a fifth of the show at 5 Mbit/s. With the feature off, the plans
// lose their times, so each step is fetched at once. A segment counts as buffered until it has
// been played, and a slide until it has gone.
func BenchmarkJustInTime(b *testing.B) {
	s := startMediaSystem(b)
	link := s.mailAndConvertShow(narratedShow(b))
	for _, without := range []string{"", "at_s"} {
		b.Run(featureState(without), func(b *testing.B) {
			viewer := newBrowser(b)
			url, _ := s.throttled(link, without, 5e6, &fetchLog{})
			viewer.open(url)
			viewer.waitUntil("!bar.hidden")
			viewer.eval(playAndObserve)
			viewer.eval(observeBuffer)

			viewer.waitUntil("player.currentTime >= 12")
			var seen struct{ Fetched, Peak, Stalled float64 }
			decodeJSON(b, viewer.eval("JSON.stringify(seen)"), &seen)
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(seen.Fetched/1000, "KB-fetched")
			b.ReportMetric(seen.Peak/1000, "KB-peak-buffered")
			b.ReportMetric(seen.Stalled, "s-stalled")
		})
	}
}
