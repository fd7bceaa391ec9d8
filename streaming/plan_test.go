package streaming

import (
	"encoding/json"
	"fmt"
	"testing"

	"cmmail/internal/media/bundle"
	"cmmail/internal/media/rendition"
	"cmmail/internal/media/smil"
	"cmmail/scheduler"
)

const slideBytes = 50_000

// newFilm returns 40 segments of 2 s. The better renditions have only some of them yet.
func newFilm() *rendition.Set {
	set := &rendition.Set{Layout: rendition.Layout{Duration: 80}, Pauses: []float64{3, 40}}
	for _, kind := range []rendition.Kind{rendition.Audio, rendition.Video} {
		track := &rendition.Track{Kind: kind, Timescale: 1, SampleTicks: 1, PerSegment: 2, Samples: 80}
		for i, rate := range []int{24_000, 64_000, 500_000} {
			r := &rendition.Rendition{Name: fmt.Sprintf("%.1s%d", kind, i), Rate: rate}
			for range 40 - 10*i {
				r.Segments = append(r.Segments, rendition.Place{Size: int64(rate / 4)})
			}
			track.Renditions = append(track.Renditions, r)
		}
		set.Tracks = append(set.Tracks, track)
	}
	return set
}

// newSlideShow returns the film with four slides, each of which has three scans.
func newSlideShow() *rendition.Set {
	index := &bundle.Index{}
	for i := range 4 {
		start := float64(20 * i)
		index.Items = append(index.Items, smil.Item{Source: i, Kind: smil.Picture, Start: start, End: start + 20})
		index.Pieces = append(index.Pieces, bundle.Piece{Scans: []int64{2000, 9000, slideBytes}})
	}
	set := newFilm()
	set.Show = &rendition.Show{Index: index}
	return set
}

// requestAt returns the request of a player that holds nothing, and has fetched so many bytes in a second.
func requestAt(bytesPerSecond int64) planRequest {
	return planRequest{
		Transfers: []scheduler.Transfer{{Bytes: bytesPerSecond, Seconds: 1}},
		Next:      map[rendition.Kind]int{rendition.Audio: 0, rendition.Video: 0},
	}
}

func TestOnlyALongWaitOrASkimGetsAPreview(t *testing.T) {
	tests := map[string]struct {
		bytesPerSecond int64
		waiting, skim  bool
		picture        string
		want           bool
	}{
		"playing on a slow link":  {bytesPerSecond: 3000},
		"waiting on a slow link":  {bytesPerSecond: 3000, waiting: true, want: true},
		"waiting on a fast link":  {bytesPerSecond: 1e6, waiting: true},
		"waiting for a rendition": {bytesPerSecond: 3000, waiting: true, picture: "v1"},
		"skimming":                {bytesPerSecond: 1e6, skim: true, want: true},
	}
	for name, test := range tests {
		request := requestAt(test.bytesPerSecond)
		request.Waiting = test.waiting
		request.Skim = test.skim
		request.Picture = test.picture
		if got := request.answer(newFilm()); got.Preview != test.want || len(got.Steps) != maxSteps {
			t.Errorf("%s: preview is %v, with %d steps", name, got.Preview, len(got.Steps))
		}
	}
}

func TestWithBandwidthToSpareThePlayerFetchesFurtherAsTheViewerStays(t *testing.T) {
	for watched, want := range map[float64]float64{0: 30, 10: 60, 1000: 120} {
		request := planRequest{Watched: watched}
		if got := request.ahead(newFilm(), rendition.Plan{Ample: true, Ahead: 120}); got != want {
			t.Errorf("after %v s, it fetches %v s ahead; want %v", watched, got, want)
		}
	}
}

// Whatever a player reports, it gets an answer that can be sent, and steps that can be fetched.
func FuzzPlan(f *testing.F) {
	const usual = `"transfers": [{"bytes": 50000, "seconds": 1}], "next": {"audio": 1, "video": 0}`
	const maxInt = "9223372036854775807"
	for _, fields := range []string{
		usual + `, "position_s": 3.5, "speed": 2, "pending_bytes": 100, "buffer_bytes": 900000, ` +
			`"startup_s": 1, "picture": "v1"`,
		usual + `, "held": {"audio": [5]}, "waiting": true, "skim": true`,
		usual + `, "slides": {"0": 2000}, "paused": true, "round_trip_s": 0.1`,
		usual + `, "slides": {}, "winding": {"from_s": 50, "stride_s": -8, "glance_s": 1}`,
		usual + `, "slides": {}, "winding": {"from_s": 1, "stride_s": 1e-320, "glance_s": 0}`,
		usual + `, "slides": {}, "winding": {"from_s": -1e308, "stride_s": 1e308, "glance_s": -1e308}`,
		usual + `, "position_s": 1e308, "slides": {"1": ` + maxInt + `}, "pending_bytes": ` + maxInt,
		`"transfers": [{"bytes": 1, "seconds": 1e308}], "next": {"audio": 0}, "waiting": true`,
		`"transfers": [{"bytes": 1, "seconds": 1e-320}], "next": {"audio": ` + maxInt + `, "video": -1}, "slides": {}`,
		`"transfers": [{"bytes": ` + maxInt + `, "seconds": 0.9}], "slides": {"0": 3000}`,
	} {
		f.Add([]byte("{" + fields + "}"))
	}

	sets := []*rendition.Set{newFilm(), newSlideShow()}
	f.Fuzz(func(t *testing.T, body []byte) {
		var request planRequest
		if json.Unmarshal(body, &request) != nil {
			return
		}
		for _, set := range sets {
			checkResponse(t, set, request.answer(set))
		}
	})
}

func checkResponse(t *testing.T, set *rendition.Set, response planResponse) {
	if _, err := json.Marshal(response); err != nil || response.Wait < 0 {
		t.Fatalf("%+v: %v", response, err)
	}
	for _, step := range response.Steps {
		exists := step.Bytes == set.Segment(step.Rendition, step.Segment).Size
		if step.Kind == slideKind {
			exists = step.From >= 0 && step.From+step.Bytes <= slideBytes
		}
		if !exists || step.Bytes <= 0 || step.At < 0 {
			t.Fatalf("%+v", step)
		}
	}
}
