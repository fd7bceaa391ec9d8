package integration

import (
	"cmp"
	"encoding/json"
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
	"slices"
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
		"mixed":  "testsrc2=s=1280x720:r=15:d=30,boxblur=12:enable='between(t,6,19)',noise=alls=14:allf=t:enable='not(between(t,6,19))'",
	}[kind]
	piece := testenv.FFmpeg(t, "piece.mp4", "-f lavfi -i "+picture+" -f lavfi -i anoisesrc=d=30:a=0.1 -ac 2 -pix_fmt yuv420p -crf 22 -maxrate 6M -bufsize 6M -preset ultrafast")
	return testenv.FFmpeg(t, kind+".mp4", fmt.Sprintf("-stream_loop %d -i %s -c copy", seconds/30-1, piece))
}

// A trace gives a link's kbit/s in each second of a round. 0 is an outage.
type trace struct {
	name string
	rate func(round, second int) float64
}

// mobile wanders around a mean, and now and then fades for a few seconds. Each round has another walk.
func mobile(seed uint64, mean, fades float64) func(round, second int) float64 {
	return func(round, second int) (rate float64) {
		r, level, faded := rand.New(rand.NewPCG(seed, uint64(round))), 0.0, 0
		for now := range second + 1 {
			if level, faded = 0.85*level+0.3*r.NormFloat64(), faded-1; now > 3 && r.Float64() < fades {
				faded = 2 + r.IntN(5)
			}
			if rate = mean * math.Exp(level); faded > 0 {
				rate /= 15
			}
		}
		return rate
	}
}

// scale makes each round another link. The first three were looked at while tuning, the last two never.
func scale(round int) float64 { return []float64{1, 0.7, 1.45, 0.85, 1.2}[round%5] }

func steps(rates ...float64) func(round, second int) float64 { // one for each ten seconds
	return func(round, second int) float64 { return scale(round) * rates[min(second/10, len(rates)-1)] }
}

var traces = []trace{
	{"steady", steps(1800)},
	{"step down", steps(4000, 4000, 450)},
	{"sawtooth", func(round, second int) float64 { return scale(round) * (3200 - 2900*float64(second%20)/19) }},
	{"outage", steps(2000, 2000, 2000, 0, 0, 2000)},
	{"mobile 3G", mobile(1, 800, 0.04)},
	{"mobile 4G", mobile(2, 3000, 0.05)},
}

// hlsPage has hls.js with its defaults, but for the limit on bytes that our player has.
const hlsPage = `<!doctype html><video id="player" controls></video><script src="/hls.js"></script>
<script>const hls = new Hls({ maxBufferSize: 48e6 }); hls.loadSource(location.hash.slice(1) + "/master.m3u8"); hls.attachMedia(player);</script>`

// witness presses Play as soon as a page's scripts have run, and notes what is seen. Times are
// from the navigation on. The picture is decoded but not drawn, which spares the CPU.
const witness = `addEventListener("DOMContentLoaded", () => {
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

type viewing struct {
	First, Stalled float64
	Heights        []int // four a second; 0 while stalled
}

// withHLSPlayer passes all on to a system, but for the peer's page and script.
func withHLSPlayer(b *testing.B, s *system) string {
	script, err := os.ReadFile(filepath.Join(testenv.Root(), "tools/node_modules/hls.js/dist/hls.min.js"))
	if err != nil {
		testenv.Missing(b, "hls.js is not installed")
	}
	mux := http.NewServeMux()
	proxy := httputil.NewSingleHostReverseProxy(&url.URL{Scheme: "http", Host: s.http})
	proxy.FlushInterval, proxy.ErrorHandler = -1, func(http.ResponseWriter, *http.Request, error) {} // players abort requests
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

// newPlayer is Chromium without its windows, which would take the CPU of several players.
func newPlayer(b *testing.B) *browser {
	return newBrowserOf(b, "chromium-headless-shell", "mute-audio", "disable-audio-output", "autoplay-policy=no-user-gesture-required")
}

// A seat is a tab behind a throttle of its own.
type seat struct {
	tab  *browser
	link *throttle
	page string
}

// takeSeat has the page's scripts in the browser's cache, and no connection open.
func takeSeat(b *testing.B, in *browser, origin, path, warmUp string) seat {
	s := seat{tab: in.newTab(), link: newThrottle(b, origin, 1e9)}
	s.page = "http://" + s.link.addr + path
	s.tab.open("http://" + s.link.addr + warmUp)
	s.tab.open("http://" + s.link.addr + "/healthz") // which keeps the tab's process
	s.tab.onEveryPage(witness)
	_, err := chromedp.Call(s.tab.ctx, network.Disable, cdp.Empty{}) // its events cost more than decoding does
	check(b, err)
	s.link.hangUp()
	return s
}

func (s seat) watch(seconds int, rate func(second int) float64) (seen viewing) {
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
	check(s.tab.t, json.Unmarshal([]byte(s.tab.eval("JSON.stringify(seen)")), &seen))
	s.tab.eval("setTimeout(() => location.assign('about:blank')), true")
	return seen
}

// rungs gives the quality of each moment: the place in the ladder, from 1, of what was shown. A stall is 0.
func (v viewing) rungs(ladder []int) (all sample) {
	for _, height := range v.Heights {
		all = append(all, float64(slices.Index(ladder, height)+1))
	}
	return all
}

// keptOrReady returns a link to a kind of video, which is converted only if the store lacks it.
func (s *system) keptOrReady(kind string, file func() string) string {
	for _, kept := range s.list() {
		if kept.Name == kind+".mp4" {
			return testenv.LinkPattern.FindString(s.cmstore("link", kept.ID))
		}
	}
	return s.ready(file())
}

// BenchmarkPlayers plays the first minute of a three-minute video in our player and in hls.js, on each
// trace at once, with starts that are apart. PLOT names a file for a picture of the step down,
// KEEP a folder in which the converted videos outlast the run, and VERBOSE prints each round, and each second's rung.
func BenchmarkPlayers(b *testing.B) {
	const watched = 60
	s := startMediaSystem(b, fmt.Sprintf("data_dir = %q", cmp.Or(os.Getenv("KEEP"), "data")))
	origin := withHLSPlayer(b, s)
	other := strings.TrimPrefix(s.ready(sampleVideo()), s.url) // with the same scripts, and other media
	for _, kind := range []string{"camera", "slides", "mixed"} {
		b.Run(kind, func(b *testing.B) {
			link := s.keptOrReady(kind, func() string { return videoOfKind(b, kind, 180) })
			var ladder []int
			for _, r := range getJSON[struct {
				Tracks []struct{ Renditions []struct{ Lines int } }
			}](b, link+"/player.json").Tracks[1].Renditions {
				ladder = append(ladder, r.Lines)
			}
			seen := make([][2][]viewing, len(traces))
			for round := range rounds {
				b.Run(fmt.Sprint("round", round), func(b *testing.B) {
					path, chromium := strings.TrimPrefix(link, s.url), newPlayer(b)
					var seats [][2]seat
					for range traces {
						seats = append(seats, [2]seat{takeSeat(b, chromium, origin, path, other), takeSeat(b, chromium, origin, "/hls.html#"+path, "/hls.html#"+other)})
					}
					var watching sync.WaitGroup
					for i, t := range traces {
						for turn := range 2 {
							player := (round + turn) % 2
							watching.Go(func() {
								seen[i][player] = append(seen[i][player], seats[i][player].watch(watched, func(second int) float64 { return t.rate(round, second) }))
							})
							time.Sleep(1500 * time.Millisecond)
						}
					}
					watching.Wait()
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

// score returns the seconds to the first frame, those stalled, and the 5th percentile and mean of the rungs.
func (v viewing) score(ladder []int) [4]float64 {
	rungs := v.rungs(ladder)
	if len(rungs) == 0 {
		return [4]float64{math.Inf(1)}
	} else if os.Getenv("VERBOSE") != "" {
		for n := 0; n < len(rungs); n += 4 {
			fmt.Print(rungs[n])
		}
		fmt.Println()
	}
	return [4]float64{v.First, v.Stalled, rungs.quantile(0.05), rungs.mean()}
}

// reportViewings also counts the rounds in which ours is less, the same, and more.
func reportViewings(title string, ladder []int, seen [2][]viewing) {
	var scores [4][2]sample
	for player := range seen {
		for _, v := range seen[player] {
			for i, value := range v.score(ladder) {
				scores[i][player] = append(scores[i][player], value)
			}
		}
	}
	for i, name := range []string{"first frame, s", "stalled, s", "5th percentile", "mean rung"} {
		ours, theirs := scores[i][0], scores[i][1]
		var tally [3]int
		for round := range ours {
			tally[1+cmp.Compare(ours[round], theirs[round])]++
		}
		ratio := ""
		if theirs.mean() > 0 {
			ratio = fmt.Sprintf("ratio of means %.2f", ours.mean()/theirs.mean())
		}
		fmt.Printf("%-18s %-15s cmmail %v  hls.js %v  less, same, more %v  %s\n", title, name, ours, theirs, tally, ratio)
		if os.Getenv("VERBOSE") != "" {
			fmt.Printf("  by round: %.2f against %.2f\n", []float64(ours), []float64(theirs))
		}
	}
}

// plot draws the link's rate, and below it what each player showed, as SVG.
func plot(t trace, ladder []int, ours, theirs viewing) []byte {
	const left, perSecond, seconds = 70, 10.5, 60
	var svg strings.Builder
	text := func(x, y float64, anchor, colour, words string) {
		fmt.Fprintf(&svg, `<text x="%.0f" y="%.0f" text-anchor="%s" fill="%s">%s</text>`+"\n", x, y+4, anchor, colour, words)
	}
	line := func(colour string, from, step float64, heights []float64) {
		fmt.Fprintf(&svg, `<path fill="none" stroke-width="2.5" stroke="%s" d="M%.0f %.0f`, colour, left+perSecond*from, heights[0])
		for i, y := range heights {
			if i == len(heights)-1 || y != heights[i+1] {
				fmt.Fprintf(&svg, "V%.0fH%.0f", y, left+perSecond*min(seconds, from+step*float64(i+1)))
			}
		}
		svg.WriteString(`"/>` + "\n")
	}
	svg.WriteString(`<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 720 330" font-family="sans-serif" font-size="13"><rect width="720" height="330" fill="#fff"/>` + "\n")
	var rates []float64
	for second := range seconds {
		rates = append(rates, 80-t.rate(0, second)/70)
		if second == 0 || t.rate(0, second) != t.rate(0, second-1) {
			text(left+perSecond*float64(second)+6, rates[second]-12, "start", "#555", fmt.Sprint(t.rate(0, second), " kbit/s"))
		}
		if second%10 == 0 {
			text(left+perSecond*float64(second), 314, "middle", "#555", fmt.Sprint(second, " s"))
		}
	}
	line("#999", 0, 1, rates)
	text(left-8, 50, "end", "#555", "link")
	y := func(rung float64) float64 { return 295 - rung*175/float64(len(ladder)) }
	for rung, lines := range append([]int{0}, ladder...) {
		fmt.Fprintf(&svg, `<path stroke="#e4e4e4" d="M%d %.0fH700"/>`+"\n", left, y(float64(rung)))
		text(left-8, y(float64(rung)), "end", "#555", strings.Replace(" "+strconv.Itoa(lines)+"p", " 0p", "stalled", 1))
	}
	for i, v := range []viewing{theirs, ours} {
		colour := []string{"#d9730d", "#1a5fd0"}[i]
		var heights []float64
		for _, rung := range v.rungs(ladder) {
			heights = append(heights, y(rung)+2-4*float64(i))
		}
		line(colour, v.First, 0.25, heights)
		text(700-70*float64(i), 100, "end", colour, []string{"hls.js", "cmmail"}[i])
	}
	return []byte(svg.String() + "</svg>\n")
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
	compare(b, side{"the attachment", func(int) figures { return figures{"s": 8 * float64(len(mail)) / 5e6} }}, side{"cmmail", func(int) figures {
		tab, throttle := newPlayer(b), newThrottle(b, s.http, 5e6)
		defer tab.open("about:blank")
		tab.open(s.url + "/healthz")
		tab.onEveryPage(witness)
		time.Sleep(2 * time.Second) // for the browser to finish starting
		tab.open(strings.Replace(link, s.http, throttle.addr, 1))
		tab.waitUntil("seen.first")
		first, _ := strconv.ParseFloat(tab.eval("seen.first"), 64)
		return figures{"s": first}
	}})
}
