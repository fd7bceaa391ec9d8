package streaming

import (
	"encoding/json"
	"fmt"
	"testing"

	"cmmail/internal/media/bundle"
	"cmmail/internal/media/rendition"
	"cmmail/internal/media/smil"
)

// film has 40 segments of 2 s, of which the better renditions have only some yet.
func film() *rendition.Set {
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

func slideShow() *rendition.Set {
	set, index := film(), &bundle.Index{}
	for i := range 4 {
		index.Items = append(index.Items, smil.Item{Source: i, Kind: smil.Picture, Start: float64(20 * i), End: float64(20*i + 20)})
		index.Pieces = append(index.Pieces, bundle.Piece{Scans: []int64{2000, 9000, 50_000}})
	}
	set.Show = &rendition.Show{Index: index}
	return set
}

// Whatever a player reports, it gets an answer that can be sent, and steps that can be fetched.
func FuzzPlan(f *testing.F) {
	const usual = `"transfers": [{"bytes": 50000, "seconds": 1}], "next": {"audio": 1, "video": 0}`
	for _, fields := range []string{
		usual + `, "position_s": 3.5, "speed": 2, "pending_bytes": 100, "buffer_bytes": 900000, "startup_s": 1, "picture": "v1"`,
		usual + `, "held": {"audio": [5]}, "waiting": true, "skim": true`,
		usual + `, "slides": {"0": 2000}, "paused": true, "round_trip_s": 0.1`,
		usual + `, "slides": {}, "winding": {"from_s": 50, "stride_s": -8, "glance_s": 1}`,
		usual + `, "slides": {}, "winding": {"from_s": 1, "stride_s": 1e-320, "glance_s": 0}`,
		usual + `, "slides": {}, "winding": {"from_s": -1e308, "stride_s": 1e308, "glance_s": -1e308}`,
		usual + `, "position_s": 1e308, "slides": {"1": 9223372036854775807}, "pending_bytes": 9223372036854775807`,
		`"transfers": [{"bytes": 1, "seconds": 1e308}], "next": {"audio": 0}, "waiting": true`,
		`"transfers": [{"bytes": 1, "seconds": 1e-320}], "next": {"audio": 9223372036854775807, "video": -1}, "slides": {}`,
		`"transfers": [{"bytes": 9223372036854775807, "seconds": 0.9}], "slides": {"0": 3000}`,
	} {
		f.Add([]byte("{" + fields + "}"))
	}
	sets := []*rendition.Set{film(), slideShow()}
	f.Fuzz(func(t *testing.T, body []byte) {
		var state report
		if json.Unmarshal(body, &state) != nil {
			return
		}
		for _, set := range sets {
			a := state.answer(set)
			if _, err := json.Marshal(a); err != nil || a.Wait < 0 {
				t.Fatalf("%+v: %v", a, err)
			}
			for _, s := range a.Steps {
				exists := s.Bytes == set.Segment(s.Rendition, s.Segment).Size
				if s.Kind == "slide" {
					exists = s.From >= 0 && s.From+s.Bytes <= 50_000
				}
				if !exists || s.Bytes <= 0 || s.At < 0 {
					t.Fatalf("%+v", s)
				}
			}
		}
	})
}
