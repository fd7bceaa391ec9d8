package integration

import (
	"bytes"
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"cmmail/internal/testenv"
)

// tenMinutes has no sound, which would take most of the time to convert.
func tenMinutes(t testing.TB) string {
	piece := testenv.FFmpeg(t, "piece.mp4", "-f lavfi -i testsrc2=s=160x90:r=5:d=10 -preset ultrafast -b:v 60k")
	return testenv.FFmpeg(t, "ten.mp4", "-stream_loop 59 -i "+piece+" -c copy")
}

// A fetchLog notes the numbers of the segments that a player asks for.
type fetchLog struct {
	mu      sync.Mutex
	numbers []int
}

var segmentNumber = regexp.MustCompile(`/(\d+)\.m4s$`)

func (l *fetchLog) note(w http.ResponseWriter, r *http.Request, pass http.Handler) {
	if m := segmentNumber.FindStringSubmatch(r.URL.Path); m != nil {
		n, _ := strconv.Atoi(m[1])
		l.mu.Lock()
		l.numbers = append(l.numbers, n)
		l.mu.Unlock()
	}
	pass.ServeHTTP(w, r)
}

func (l *fetchLog) all() []int {
	l.mu.Lock()
	defer l.mu.Unlock()
	return slices.Clone(l.numbers)
}

// tenthsIn counts the tenths of 300 segments that some of them lie in.
func tenthsIn(numbers []int) int {
	tenths := map[int]bool{}
	for _, n := range numbers {
		tenths[n/30] = true
	}
	return len(tenths)
}

func TestSkimShowsEveryPartAndFetchesNothingTwice(t *testing.T) {
	t.Parallel()
	s, b, log := startMediaSystem(t), newBrowser(t), &fetchLog{}
	b.open(s.inFront(s.ready(tenMinutes(t)), log.note))
	b.waitUntil("player.readyState > 2 && player.buffered.end(0) > 3 && !skim.hidden")
	b.click("#skim")
	b.waitUntil("player.currentTime > 30 && player.buffered.length > 30")
	if first := log.all()[:15]; tenthsIn(first) != 10 {
		t.Errorf("5%% of the video are the segments %v", first)
	}
	b.photograph("skimming")
	b.click("#skim-stay")
	b.eval("window.stayed = player.currentTime, player.playbackRate = 8")
	b.waitUntil("player.currentTime > stayed + 45 && player.played.end(player.played.length - 1) - player.played.start(player.played.length - 1) > 40")
	if all := log.all(); len(slices.Compact(slices.Sorted(slices.Values(all)))) != len(all) {
		t.Errorf("something was fetched twice: %v", all)
	}
}

// editPlans changes a field of every plan, of its steps, or of every report, to turn a feature off.
func editPlans(field string, next func(http.ResponseWriter, *http.Request, http.Handler)) func(http.ResponseWriter, *http.Request, http.Handler) {
	return func(w http.ResponseWriter, r *http.Request, pass http.Handler) {
		if field == "" || !strings.HasSuffix(r.URL.Path, "/plan") {
			next(w, r, pass)
			return
		}
		var report, plan map[string]any
		json.NewDecoder(r.Body).Decode(&report)
		delete(report, field)
		body, _ := json.Marshal(report)
		answer := httptest.NewRecorder()
		pass.ServeHTTP(answer, httptest.NewRequest(http.MethodPost, r.URL.Path, bytes.NewReader(body)))
		json.Unmarshal(answer.Body.Bytes(), &plan)
		delete(plan, field)
		steps, _ := plan["steps"].([]any)
		for _, step := range steps {
			delete(step.(map[string]any), field)
		}
		json.NewEncoder(w).Encode(plan)
	}
}

// throttled returns a link through a proxy that leaves a field out, and then through a throttle.
func (s *system) throttled(link, without string, bits float64, log *fetchLog) (string, *throttle) {
	link = s.inFront(link, editPlans(without, log.note))
	front := strings.Split(link, "/")[2]
	throttle := newThrottle(s.t, front, bits)
	return strings.Replace(link, front, throttle.addr, 1), throttle
}

// BenchmarkPreview presses Play on a ten-minute video, on a link of two thirds of its lowest rate.
func BenchmarkPreview(b *testing.B) {
	s := startMediaSystem(b)
	link := s.ready(tenMinutes(b))
	for _, without := range []string{"", "waiting"} {
		b.Run(map[string]string{"": "on", "waiting": "off"}[without], func(b *testing.B) {
			log, viewer := &fetchLog{}, newBrowser(b)
			url, _ := s.throttled(link, without, 40e3, log)
			viewer.open(url)
			viewer.eval("player.play(), true")
			for len(log.all()) <= 15 {
				time.Sleep(50 * time.Millisecond)
			}
			b.Log(log.all())
			b.ReportMetric(float64(tenthsIn(log.all()[:15])), "tenths-after-5%")
			b.ReportMetric(0, "ns/op")
		})
	}
}

// BenchmarkStretching plays speech on a link of 48 kbit/s that is down for 6 s of every 11.
func BenchmarkStretching(b *testing.B) {
	speech := filepath.Join(b.TempDir(), "speech.wav")
	output(b, exec.Command(testenv.Tool(b, "espeak-ng"), "-w", speech, strings.Repeat("Hello, this is about our trip. We left early on Monday, "+
		"and reached the coast by noon. The weather was fine, but the wind was cold. Next year, perhaps, you will come along. ", 8)))
	// The judge of silence is ffmpeg's filter, not our own levels.
	found, _ := exec.Command("ffmpeg", "-i", speech, "-af", "silencedetect=n=-30dB:d=0.1", "-f", "null", "-").CombinedOutput()
	var silences [][2]float64
	for _, m := range regexp.MustCompile(`silence_end: ([\d.]+) \| silence_duration: ([\d.]+)`).FindAllSubmatch(found, -1) {
		var end, length float64
		fmt.Sscan(string(m[1])+" "+string(m[2]), &end, &length)
		silences = append(silences, [2]float64{end - length, end})
	}
	s := startMediaSystem(b)
	link := s.ready(speech)
	for _, without := range []string{"", "pauses_s"} {
		b.Run(map[string]string{"": "on", "pauses_s": "off"}[without], func(b *testing.B) {
			viewer := newBrowser(b)
			url, throttle := s.throttled(link, without, 1e6, &fetchLog{})
			viewer.open(url)
			throttle.setRate(48e3)
			viewer.eval(`{
				window.waits = new Set();
				let last = 0;
				setInterval(() => (player.currentTime === last && last > 0 && !player.ended && waits.add(last), (last = player.currentTime)), 150);
				setInterval(() => anyway.click(), 500); // this viewer will not wait for a safe start
				player.play(), true;
			}`)
			for outage := time.Now().Add(5 * time.Second); viewer.eval("player.ended") != "true"; time.Sleep(100 * time.Millisecond) {
				if time.Now().After(outage) {
					throttle.interrupt(6 * time.Second)
					outage = outage.Add(11 * time.Second)
				}
			}
			var waits []float64
			check(b, json.Unmarshal([]byte(viewer.eval("JSON.stringify([...waits])")), &waits))
			silent := slices.DeleteFunc(slices.Clone(waits), func(at float64) bool {
				return !slices.ContainsFunc(silences, func(s [2]float64) bool { return s[0] <= at && at <= s[1] })
			})
			b.Log(waits, silent)
			b.ReportMetric(float64(len(waits)), "waits")
			b.ReportMetric(100*float64(len(silent))/float64(len(waits)), "%-in-silence")
			b.ReportMetric(0, "ns/op")
		})
	}
}

// BenchmarkRTSPPacing measures what arrives in any quarter of a second, against a stated bandwidth.
func BenchmarkRTSPPacing(b *testing.B) {
	const stated, window = 1_000_000, 250 * time.Millisecond
	s := startMediaSystem(b)
	w := watch(b, s.rtspURL(s.ready(testenv.FFmpeg(b, "clip.mp4", "-f lavfi -i testsrc2=s=960x540:d=20 -f lavfi -i sine=d=20 -preset ultrafast"))), fmt.Sprint(stated))
	time.Sleep(19 * time.Second)
	w.Close()
	var peak, held, from, all int
	for _, a := range w.arrivals {
		for held, all = held+a.bytes, all+a.bytes; a.at.Sub(w.arrivals[from].at) >= window; from++ {
			held -= w.arrivals[from].bytes
		}
		peak = max(peak, held)
	}
	b.ReportMetric(8*float64(peak)/window.Seconds()/stated, "peak/planned")
	b.ReportMetric(8*float64(all)/19/stated, "mean/planned")
	b.ReportMetric(0, "ns/op")
}
