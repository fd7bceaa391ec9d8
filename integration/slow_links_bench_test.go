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
	"testing"
	"time"

	"cmmail/internal/testenv"
)

// featureState names a sub-benchmark: "on" if no field is left out of the plans, and otherwise "off".
func featureState(without string) string {
	if without == "" {
		return "on"
	}
	return "off"
}

// editPlans turns a feature off by removing a field from every report, every plan and every step.
// With an empty field it changes nothing. Other requests go to next.
func editPlans(field string, next proxyHandler) proxyHandler {
	return func(w http.ResponseWriter, r *http.Request, backend http.Handler) {
		if field == "" || !strings.HasSuffix(r.URL.Path, "/plan") {
			next(w, r, backend)
			return
		}
		var report, plan map[string]any
		json.NewDecoder(r.Body).Decode(&report)
		delete(report, field)
		body, _ := json.Marshal(report)
		answer := httptest.NewRecorder()
		backend.ServeHTTP(answer, httptest.NewRequest(http.MethodPost, r.URL.Path, bytes.NewReader(body)))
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
	link = s.viaProxy(link, editPlans(without, log.note))
	front := strings.Split(link, "/")[2]
	throttle := newThrottle(s.t, front, bits)
	return strings.Replace(link, front, throttle.addr, 1), throttle
}

// BenchmarkPreview presses Play on a ten-minute video, on a link of two thirds of its lowest rate.
func BenchmarkPreview(b *testing.B) {
	s := startMediaSystem(b)
	link := s.mailAndConvert(tenMinuteVideo(b))
	for _, without := range []string{"", "waiting"} {
		b.Run(featureState(without), func(b *testing.B) {
			log := &fetchLog{}
			viewer := newBrowser(b)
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

// silencesIn returns the start and the end of each pause in a recording. They come from
// ffmpeg's filter, so that they do not depend on our own detection.
func silencesIn(file string) [][2]float64 {
	detect := exec.Command("ffmpeg", "-i", file, "-af", "silencedetect=n=-30dB:d=0.1", "-f", "null", "-")
	log, _ := detect.CombinedOutput()

	var silences [][2]float64
	pattern := regexp.MustCompile(`silence_end: ([\d.]+) \| silence_duration: ([\d.]+)`)
	for _, match := range pattern.FindAllStringSubmatch(string(log), -1) {
		end, _ := strconv.ParseFloat(match[1], 64)
		length, _ := strconv.ParseFloat(match[2], 64)
		silences = append(silences, [2]float64{end - length, end})
	}
	return silences
}

// BenchmarkStretching plays speech on a link of 48 kbit/s that is down for 6 s of every 11.
func BenchmarkStretching(b *testing.B) {
	speech := filepath.Join(b.TempDir(), "speech.wav")
	const text = "Hello, this is about our trip. We left early on Monday, and reached the coast by noon. " +
		"The weather was fine, but the wind was cold. Next year, perhaps, you will come along. "
	output(b, exec.Command(testenv.Tool(b, "espeak-ng"), "-w", speech, strings.Repeat(text, 8)))
	silences := silencesIn(speech)

	s := startMediaSystem(b)
	link := s.mailAndConvert(speech)
	for _, without := range []string{"", "pauses_s"} {
		b.Run(featureState(without), func(b *testing.B) {
			viewer := newBrowser(b)
			url, throttle := s.throttled(link, without, 1e6, &fetchLog{})
			viewer.open(url)
			throttle.setRate(48e3)
			viewer.eval(`{
				window.waits = new Set();
				let last = 0;
				setInterval(() => {
					if (player.currentTime === last && last > 0 && !player.ended) waits.add(last);
					last = player.currentTime;
				}, 150);
				setInterval(() => anyway.click(), 500); // this viewer will not wait for a safe start
				player.play(), true;
			}`)

			outage := time.Now().Add(5 * time.Second)
			for viewer.eval("player.ended") != "true" {
				if time.Now().After(outage) {
					throttle.interrupt(6 * time.Second)
					outage = outage.Add(11 * time.Second)
				}
				time.Sleep(100 * time.Millisecond)
			}

			var waits []float64
			decodeJSON(b, viewer.eval("JSON.stringify([...waits])"), &waits)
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

	file := testenv.FFmpeg(b, "clip.mp4", "-f lavfi -i testsrc2=s=960x540:d=20 -f lavfi -i sine=d=20 -preset ultrafast")
	w := playRTSP(b, s.rtspURL(s.mailAndConvert(file)), fmt.Sprint(stated))
	time.Sleep(19 * time.Second)
	w.Close()

	var peak, inWindow, all int // bytes
	oldest := 0                 // the first arrival in the window
	for _, a := range w.arrivals {
		inWindow += a.bytes
		all += a.bytes
		for a.at.Sub(w.arrivals[oldest].at) >= window {
			inWindow -= w.arrivals[oldest].bytes
			oldest++
		}
		peak = max(peak, inWindow)
	}

	b.ReportMetric(8*float64(peak)/window.Seconds()/stated, "peak/planned")
	b.ReportMetric(8*float64(all)/19/stated, "mean/planned")
	b.ReportMetric(0, "ns/op")
}
