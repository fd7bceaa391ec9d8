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

// The costly video has this many segments of 2 s.
const costlySegments = 24

func TestSchedulerDecidesWhatIsFetched(t *testing.T) {
	t.Parallel()
	s := startMediaSystem(t)
	// The picture is still, but for noise from 32 s to 40 s, which takes many more bits.
	const picture = "smptebars=s=640x360:r=5:d=48,noise=alls=60:allf=t:enable='between(t,32,39.9)'"
	link := s.mailAndConvert(testenv.FFmpeg(t, "costly.mp4", "-f lavfi -i "+picture+" -preset ultrafast -crf 30"))

	t.Run("it saves up for a costly stretch", func(t *testing.T) { wantPlansToBeatThroughput(t, link) })
	t.Run("the player fetches the plan", func(t *testing.T) { wantPlayerToFollowPlans(t, s, link) })
}

// wantPlansToBeatThroughput simulates a viewer who always fetches the first step of the plan. No segment
// may be late, and the worst rendition must be better than a choice by throughput alone would give.
func wantPlansToBeatThroughput(t *testing.T, link string) {
	const (
		bandwidth = 330e3 // bits a second
		startup   = 0.6   // seconds
	)
	ladder := []string{"v180", "v270", "v360"}
	planned := len(ladder)
	byThroughput := len(ladder)
	clock := -startup
	for n := range costlySegments {
		var plan planAnswer
		report := fmt.Sprintf(
			`{"transfers": [{"bytes": %v, "seconds": 1}], "position_s": %v, "startup_s": %v, "next": {"video": %d}}`,
			bandwidth/8, max(0, clock), max(0, -clock), n)
		decodeJSON(t, post(t, link+"/plan", report).body, &plan)
		size := func(name string) float64 {
			return float64(len(get(t, fmt.Sprintf("%s/%s/%d.m4s", link, name, n)).body))
		}
		step := plan.Steps[0]
		clock += 8 * step.Bytes / bandwidth
		if step.Segment != n || step.Bytes != size(step.Rendition) || clock > 2*float64(n) {
			t.Fatalf("%+v arrives at %.1f s", step, clock)
		}

		planned = min(planned, slices.Index(ladder, step.Rendition))
		fits := len(ladder) - 1
		for fits > 0 && 8*size(ladder[fits]) > 2*bandwidth {
			fits--
		}
		byThroughput = min(byThroughput, fits)
	}

	t.Logf("the worst rendition is %s, and by throughput alone %s", ladder[planned], ladder[byThroughput])
	if planned <= byThroughput {
		t.Error("planning does no better than throughput alone")
	}
}

// wantPlayerToFollowPlans checks in a browser that every segment above the lowest rendition was planned.
func wantPlayerToFollowPlans(t *testing.T, s *system, link string) {
	var mu sync.Mutex
	planned := map[string]bool{}
	fetched := map[string]bool{}
	b := newBrowser(t)

	b.open(s.viaProxy(link, func(w http.ResponseWriter, r *http.Request, backend http.Handler) {
		mu.Lock()
		defer mu.Unlock()
		if strings.HasSuffix(r.URL.Path, ".m4s") {
			fetched[strings.Join(strings.Split(r.URL.Path, "/")[3:], "/")] = true
		}
		if !strings.HasSuffix(r.URL.Path, "/plan") {
			backend.ServeHTTP(w, r)
			return
		}
		// The server is told of a link so slow that no rule of the player's own could
		// come to the same choices.
		var report map[string]any
		json.NewDecoder(r.Body).Decode(&report)
		report["transfers"] = []any{map[string]any{"bytes": 10_000, "seconds": 1}}
		body, _ := json.Marshal(report)
		r.Body = io.NopCloser(bytes.NewReader(body))
		r.ContentLength = int64(len(body))
		answer := httptest.NewRecorder()
		backend.ServeHTTP(answer, r)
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
		if strings.HasPrefix(segment, "v180/") {
			continue
		}
		better++
		if !planned[segment] {
			t.Errorf("%s was fetched, but never planned", segment)
		}
	}
	if better < costlySegments/2 || fetched["v360/17.m4s"] {
		t.Errorf("fetched: %v", fetched)
	}
}
