package integration

import (
	"cmp"
	"fmt"
	"io"
	"math"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/chromedp/cdproto/cdp"
	"github.com/chromedp/cdproto/network"
	"github.com/chromedp/chromedp"

	"cmmail/internal/testenv"
)

// videoOfKind makes 720p at 15 frames a second, so that two cores can play a dozen at once.
func videoOfKind(t testing.TB, kind string, seconds int) string {
	picture := map[string]string{
		"camera": "testsrc2=s=1280x720:r=15:d=30,noise=alls=9:allf=t",
		"slides": "testsrc=s=1280x720:r=1/5:d=30,noise=alls=12:allf=t,fps=15",
		"mixed": "testsrc2=s=1280x720:r=15:d=30,boxblur=12:enable='between(t,6,19)'," +
			"noise=alls=14:allf=t:enable='not(between(t,6,19))'",
	}[kind]
	piece := testenv.FFmpeg(t, "piece.mp4",
		"-f lavfi -i "+picture+" -f lavfi -i anoisesrc=d=30:a=0.1 -ac 2 -pix_fmt yuv420p -crf 22 -maxrate 6M "+
			"-bufsize 6M -preset ultrafast")
	return testenv.FFmpeg(t, kind+".mp4", fmt.Sprintf("-stream_loop %d -i %s -c copy", seconds/30-1, piece))
}

// A trace gives a link's kbit/s in each second of a round. 0 is an outage.
type trace struct {
	name string
	rate func(round, second int) float64
}

// mobileRates is a random walk around a mean rate. In each second, a fade of a few seconds begins
// with the probability fades. Each round has another walk.
func mobileRates(seed uint64, mean, fades float64) func(round, second int) float64 {
	return func(round, second int) (rate float64) {
		r := rand.New(rand.NewPCG(seed, uint64(round)))
		level := 0.0
		faded := 0
		for now := range second + 1 {
			level = 0.85*level + 0.3*r.NormFloat64()
			faded--
			if now > 3 && r.Float64() < fades {
				faded = 2 + r.IntN(5)
			}
			rate = mean * math.Exp(level)
			if faded > 0 {
				rate /= 15
			}
		}
		return rate
	}
}

// roundScale multiplies the rates, to make each round another link. The first three factors were
// looked at while the player was tuned, and the last two never.
func roundScale(round int) float64 {
	return []float64{1, 0.7, 1.45, 0.85, 1.2}[round%5]
}

// steppedRates holds each rate for ten seconds, and the last one from then on.
func steppedRates(rates ...float64) func(round, second int) float64 {
	return func(round, second int) float64 { return roundScale(round) * rates[min(second/10, len(rates)-1)] }
}

var traces = []trace{
	{name: "steady", rate: steppedRates(1800)},
	{name: "step down", rate: steppedRates(4000, 4000, 450)},
	{name: "sawtooth", rate: func(round, second int) float64 {
		return roundScale(round) * (3200 - 2900*float64(second%20)/19)
	}},
	{name: "outage", rate: steppedRates(2000, 2000, 2000, 0, 0, 2000)},
	{name: "mobile 3G", rate: mobileRates(1, 800, 0.04)},
	{name: "mobile 4G", rate: mobileRates(2, 3000, 0.05)},
}

// hlsPage has hls.js with its defaults, but for the limit on bytes that our player has.
const hlsPage = `<!doctype html><video id="player" controls></video><script src="/hls.js"></script>
<script>
	const hls = new Hls({ maxBufferSize: 48e6 });
	hls.loadSource(location.hash.slice(1) + "/master.m3u8");
	hls.attachMedia(player);
</script>`

// autoplayAndObserve presses Play as soon as a page's scripts have run, and notes what is seen. Times are
// from the navigation on. The picture is decoded but not drawn, which spares the CPU.
const autoplayAndObserve = `addEventListener("DOMContentLoaded", () => {
	const player = document.getElementById("player"), seen = (window.seen = { first: 0, stalled: 0, heights: [] });
	if (!player) return;
	player.style.display = "none";
	player.controls = false;
	let last = 0, position = 0;
	player.addEventListener("playing", () => (seen.first ||= (last = performance.now()) / 1000));
	setInterval(() => {
		const now = performance.now(), advance = player.currentTime - position;
		if (!seen.first) return;
		const stuck = advance === 0 && now / 1000 - seen.first > 0.5; // holding the first frame still counts too
		if (stuck) seen.stalled += (now - last) / 1000;
		seen.heights.push(stuck ? 0 : player.videoHeight);
		[last, position] = [now, player.currentTime];
	}, 250);
	player.play();
})`

// A viewing is what autoplayAndObserve has seen.
type viewing struct {
	First, Stalled float64 // the seconds until the first frame, and those spent stalled
	Heights        []int   // four a second; 0 while stalled
}

// withHLSPlayer starts a proxy to a system that also serves hls.js and its page, and returns its address.
func withHLSPlayer(b *testing.B, s *system) string {
	script, err := os.ReadFile(filepath.Join(testenv.Root(), "tools/node_modules/hls.js/dist/hls.min.js"))
	if err != nil {
		testenv.Missing(b, "hls.js is not installed")
	}
	mux := http.NewServeMux()
	proxy := httputil.NewSingleHostReverseProxy(&url.URL{Scheme: "http", Host: s.http})
	proxy.FlushInterval = -1
	proxy.ErrorHandler = func(http.ResponseWriter, *http.Request, error) {} // players abort requests
	mux.Handle("/", proxy)
	mux.HandleFunc("/hls.html", func(w http.ResponseWriter, _ *http.Request) { io.WriteString(w, hlsPage) })
	mux.HandleFunc("/hls.js", func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Cache-Control", "max-age=3600")
		w.Write(script)
	})
	server := httptest.NewServer(mux)
	b.Cleanup(server.Close)
	return server.Listener.Addr().String()
}

// newPlayer starts Chromium's headless shell. The full browser's windows would take the CPU of several players.
func newPlayer(b *testing.B) *browser {
	return newBrowserOf(b, "chromium-headless-shell", "mute-audio", "disable-audio-output",
		"autoplay-policy=no-user-gesture-required")
}

// A throttledTab is a tab behind a throttle of its own.
type throttledTab struct {
	tab  *browser
	link *throttle
	page string
}

// newThrottledTab returns a tab that has the scripts of the page warmUp in its cache, and no connection open.
func newThrottledTab(b *testing.B, in *browser, origin, path, warmUp string) throttledTab {
	s := throttledTab{tab: in.newTab(), link: newThrottle(b, origin, 1e9)}
	s.page = "http://" + s.link.addr + path
	s.tab.open("http://" + s.link.addr + warmUp)
	s.tab.open("http://" + s.link.addr + "/healthz") // which keeps the tab's process
	s.tab.onEveryPage(autoplayAndObserve)
	_, err := chromedp.Call(s.tab.ctx, network.Disable, cdp.Empty{}) // its events cost more than decoding does
	check(b, err)
	s.link.hangUp()
	return s
}

// watch opens the page, sets the link to rate kbit/s in each second, and returns what was seen.
func (s throttledTab) watch(seconds int, rate func(second int) float64) (seen viewing) {
	start := time.Now()
	s.link.setRate(1000 * rate(0))
	s.tab.eval(fmt.Sprintf("setTimeout(() => location.assign(%q)), true", s.page))
	for second := range seconds {
		if kbits := rate(second); kbits > 0 {
			s.link.setRate(1000 * kbits)
		} else {
			end := second
			for rate(end) == 0 {
				end++
			}
			s.link.interrupt(time.Until(start.Add(time.Duration(end) * time.Second)))
		}
		time.Sleep(time.Until(start.Add(time.Duration(second+1) * time.Second)))
	}
	decodeJSON(s.tab.t, s.tab.eval("JSON.stringify(seen)"), &seen)
	s.tab.eval("setTimeout(() => location.assign('about:blank')), true")
	return seen
}

// convertOnce returns a link to a kind of video, which is converted only if the store lacks it.
func (s *system) convertOnce(kind string, file func() string) string {
	for _, kept := range s.list() {
		if kept.Name == kind+".mp4" {
			return testenv.LinkPattern.FindString(s.cmstore("link", kept.ID))
		}
	}
	return s.mailAndConvert(file())
}

// ladderOf returns the heights of a video's renditions, from the lowest.
func ladderOf(b *testing.B, link string) []int {
	type index struct {
		Tracks []struct{ Renditions []struct{ Lines int } }
	}
	var ladder []int
	for _, rendition := range getJSON[index](b, link+"/player.json").Tracks[1].Renditions {
		ladder = append(ladder, rendition.Lines)
	}
	return ladder
}

// watchAllTraces plays a video for a minute in both players on every trace at once, and appends
// each viewing to seen. That is indexed by trace, and then by player: 0 is ours, and 1 is hls.js.
func watchAllTraces(b *testing.B, origin, path, warmUp string, round int, seen [][2][]viewing) {
	const seconds = 60
	chromium := newPlayer(b)
	var tabs [][2]throttledTab
	for range traces {
		tabs = append(tabs, [2]throttledTab{
			newThrottledTab(b, chromium, origin, path, warmUp),
			newThrottledTab(b, chromium, origin, "/hls.html#"+path, "/hls.html#"+warmUp),
		})
	}

	var watching sync.WaitGroup
	for i, t := range traces {
		rate := func(second int) float64 { return t.rate(round, second) }
		for turn := range 2 {
			player := (round + turn) % 2
			watching.Go(func() {
				seen[i][player] = append(seen[i][player], tabs[i][player].watch(seconds, rate))
			})
			time.Sleep(1500 * time.Millisecond)
		}
	}
	watching.Wait()
}

// BenchmarkPlayers plays the first minute of a three-minute video in our player and in hls.js, on each
// trace at once, with starts that are apart. PLOT names a file for a picture of the step down,
// KEEP a folder in which the converted videos outlast the run, and VERBOSE prints each round, and each second's rung.
func BenchmarkPlayers(b *testing.B) {
	s := startMediaSystem(b, fmt.Sprintf("data_dir = %q", cmp.Or(os.Getenv("KEEP"), "data")))

	origin := withHLSPlayer(b, s)
	other := strings.TrimPrefix(s.mailAndConvert(sampleVideo()), s.url) // with the same scripts, and other media
	for _, kind := range []string{"camera", "slides", "mixed"} {
		b.Run(kind, func(b *testing.B) {
			link := s.convertOnce(kind, func() string { return videoOfKind(b, kind, 180) })
			path := strings.TrimPrefix(link, s.url)
			ladder := ladderOf(b, link)

			seen := make([][2][]viewing, len(traces))
			for round := range rounds {
				b.Run(fmt.Sprint("round", round), func(b *testing.B) {
					watchAllTraces(b, origin, path, other, round, seen)
					b.ReportMetric(0, "ns/op")
				})
			}

			for i, t := range traces {
				reportViewings(kind+", "+t.name, ladder, seen[i])
				if file := os.Getenv("PLOT"); file != "" && kind == "camera" && t.name == "step down" {
					check(b, os.WriteFile(file, plot(t, ladder, seen[i][0][0], seen[i][1][0]), 0o644))
				}
			}
		})
	}
}

// BenchmarkFirstFrame times a 200 MB video from the click on its link, in a browser that has
// nothing cached, at 5 Mbit/s. The attachment's time is its size as mail over that rate.
func BenchmarkFirstFrame(b *testing.B) {
	s := startMediaSystem(b)
	content := paddedCamera(b, 30, 200e6)
	mail := mailWith(content)
	s.send(mail, "b@plain.test")
	link := s.relay.wait("b@plain.test").link(b)
	waitForReady(b, link)

	const bitsPerSecond = 5e6
	asAttachment := func(int) measurements {
		return measurements{"s": 8 * float64(len(mail)) / bitsPerSecond}
	}
	asLink := func(int) measurements {
		tab := newPlayer(b)
		throttle := newThrottle(b, s.http, bitsPerSecond)
		defer tab.open("about:blank")
		tab.open(s.url + "/healthz")
		tab.onEveryPage(autoplayAndObserve)
		time.Sleep(2 * time.Second) // for the browser to finish starting
		tab.open(strings.Replace(link, s.http, throttle.addr, 1))
		tab.waitUntil("seen.first")
		first, _ := strconv.ParseFloat(tab.eval("seen.first"), 64)
		return measurements{"s": first}
	}
	compare(b, contender{name: "the attachment", run: asAttachment}, contender{name: "cmmail", run: asLink})
}
