package integration

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"testing"

	"cmmail/internal/testenv"
)

type planStep struct {
	Kind, Rendition string
	Segment         int
	Bytes           float64
}

type planAnswer struct{ Steps []planStep }

func TestSchedulerDecidesWhatIsFetched(t *testing.T) {
	t.Parallel()
	const bandwidth, segments = 330e3, 24
	s := startMediaSystem(t)
	// A still picture, but for noise from 32 s to 40 s.
	link := s.ready(testenv.FFmpeg(t, "costly.mp4", "-f lavfi -i smptebars=s=640x360:r=5:d=48,noise=alls=60:allf=t:enable='between(t,32,39.9)' -preset ultrafast -crf 30"))
	ladder := []string{"v180", "v270", "v360"}

	t.Run("it saves up for a costly stretch", func(t *testing.T) {
		// A viewer on a clock of our own, who fetches what each plan says to fetch first.
		const startup = 0.6
		planned, byThroughput := len(ladder), len(ladder)
		clock := -startup
		for n := range segments {
			var plan planAnswer
			report := fmt.Sprintf(`{"transfers": [{"bytes": %v, "seconds": 1}], "position_s": %v, "startup_s": %v, "next": {"video": %d}}`,
				bandwidth/8, max(0, clock), max(0, -clock), n)
			check(t, json.Unmarshal([]byte(request(t, oneShot, "POST", link+"/plan", report).body), &plan))
			size := func(name string) float64 {
				return float64(len(get(t, fmt.Sprintf("%s/%s/%d.m4s", link, name, n)).body))
			}
			step := plan.Steps[0]
			if clock += 8 * step.Bytes / bandwidth; step.Segment != n || step.Bytes != size(step.Rendition) || clock > 2*float64(n) {
				t.Fatalf("%+v arrives at %.1f s", step, clock)
			}
			planned = min(planned, slices.Index(ladder, step.Rendition))
			fits := len(ladder) - 1
			for fits > 0 && 8*size(ladder[fits]) > 2*bandwidth {
				fits--
			}
			byThroughput = min(byThroughput, fits)
		}
		if t.Logf("the worst rendition is %s, and by throughput alone %s", ladder[planned], ladder[byThroughput]); planned <= byThroughput {
			t.Fail()
		}
	})

	t.Run("the player fetches the plan", func(t *testing.T) {
		var mu sync.Mutex
		planned, fetched := map[string]bool{}, map[string]bool{}
		b := newBrowser(t)
		b.open(s.inFront(link, func(w http.ResponseWriter, r *http.Request, pass http.Handler) {
			mu.Lock()
			defer mu.Unlock()
			if strings.HasSuffix(r.URL.Path, ".m4s") {
				fetched[strings.Join(strings.Split(r.URL.Path, "/")[3:], "/")] = true
			}
			if !strings.HasSuffix(r.URL.Path, "/plan") {
				pass.ServeHTTP(w, r)
				return
			}
			// The server is told of a link so slow that no rule of the player's own could
			// come to the same choices.
			var report map[string]any
			json.NewDecoder(r.Body).Decode(&report)
			report["transfers"] = []any{map[string]any{"bytes": 10_000, "seconds": 1}}
			body, _ := json.Marshal(report)
			r.Body, r.ContentLength = io.NopCloser(bytes.NewReader(body)), int64(len(body))
			answer := httptest.NewRecorder()
			pass.ServeHTTP(answer, r)
			var plan planAnswer
			json.Unmarshal(answer.Body.Bytes(), &plan)
			for _, step := range plan.Steps {
				planned[fmt.Sprintf("%s/%d.m4s", step.Rendition, step.Segment)] = true
			}
			w.Write(answer.Body.Bytes())
		}))
		b.eval("player.play()")
		b.waitUntil("player.buffered.length && player.buffered.end(0) > 47")
		mu.Lock()
		defer mu.Unlock()
		better := 0
		for segment := range fetched {
			// The lowest needs no plan: it is the probe, and what plays when a plan is late.
			if !strings.HasPrefix(segment, "v180/") {
				if better++; !planned[segment] {
					t.Errorf("%s was fetched, but never planned", segment)
				}
			}
		}
		if better < segments/2 || fetched["v360/17.m4s"] {
			t.Errorf("fetched: %v", fetched)
		}
	})
}
