package rendition

import (
	"fmt"
	"math"
	"strings"
	"testing"
)

// track has segments of 2 s, each of which takes exactly its rendition's rate.
func track(kind Kind, segments int, rates ...int) *Track {
	t := &Track{Kind: kind, Timescale: 1, SampleTicks: 1, PerSegment: 2, Samples: 2 * segments}
	for _, rate := range rates {
		r := &Rendition{Name: fmt.Sprintf("%.1s%d", kind, rate), Rate: 1000 * rate}
		for range segments {
			r.Segments = append(r.Segments, Place{Size: int64(rate) * 250})
		}
		t.Renditions = append(t.Renditions, r)
	}
	return t
}

func film(segments int) *Set {
	return &Set{Layout: Layout{Tracks: []*Track{track(Audio, segments, 24, 64, 128), track(Video, segments, 100, 250, 1000)}}}
}

// worst names the lowest rendition of each track in a plan.
func worst(p Plan) string {
	lowest := map[Kind]*Rendition{}
	for _, step := range p.Steps {
		if r := lowest[step.Track.Kind]; r == nil || step.Rendition.Rate < r.Rate {
			lowest[step.Track.Kind] = step.Rendition
		}
	}
	return lowest[Audio].Name + " " + lowest[Video].Name
}

func TestSoundIsProtectedBeforePicture(t *testing.T) {
	for kbits, want := range map[float64]string{0: "a24 v100", 50: "a24 v100", 130: "a24 v100", 170: "a64 v100", 300: "a64 v100", 320: "a64 v250", 600: "a128 v250", 1200: "a128 v1000"} {
		plan := film(100).Plan(Viewer{Bandwidth: 1000 * kbits, Startup: 2, Next: map[Kind]int{Audio: 0, Video: 0}})
		if got := worst(plan); got != want || plan.Ample != (kbits == 1200) {
			t.Errorf("at %v kbit/s: %s, ample %v; want %s", kbits, got, plan.Ample, want)
		}
	}
}

func TestSpeedBufferAndChoiceCount(t *testing.T) {
	for want, v := range map[string]Viewer{
		"a128 v250":  {Bandwidth: 1.2e6, Speed: 2, Startup: 1},
		"a128 v100":  {Bandwidth: 1e7, Startup: 1, Buffer: 80_000},
		"a64 v1000":  {Bandwidth: 2e5, Startup: 2, Picture: "v1000"},
		"a128 v1000": {Bandwidth: 1e7, Startup: 1, Picture: "a24"},
	} {
		v.Next = map[Kind]int{Audio: 0, Video: 0}
		if got := worst(film(100).Plan(v)); got != want {
			t.Errorf("%+v: got %s, want %s", v, got, want)
		}
	}
}

func TestWaitIsTheEarliestSafeStart(t *testing.T) {
	// 20 s at 124 kbit/s take 40 s at half of that, and the last segments are due at 18 s.
	v := Viewer{Bandwidth: 62e3, Next: map[Kind]int{Audio: 0, Video: 0}}
	if got := film(10).Plan(v).Wait; math.Abs(got-22) > 1e-6 {
		t.Errorf("from nothing: %v", got)
	}
	if plan := film(1000).Plan(Viewer{Bandwidth: 62e3, Next: map[Kind]int{Audio: 100, Video: 100}}); math.Abs(plan.Wait-1602) > 1e-6 || plan.Steps[0].Segment != 100 {
		t.Errorf("a long film, with 200 s held: %v", plan.Wait)
	}
	v.Next = map[Kind]int{Audio: 6, Video: 6}
	if got := film(10).Plan(v).Wait; got != 0 {
		t.Errorf("with 12 s held: %v", got)
	}
}

func TestPlanKeepsToWhatIsMadeAndMergesSteps(t *testing.T) {
	video := track(Video, 5, 100, 250, 1000)
	low, middle, top := video.Renditions[0], video.Renditions[1], video.Renditions[2]
	low.Segments, middle.Segments, top.Segments = low.Segments[:4], middle.Segments[:3], top.Segments[:2]
	top.Segments[0].Size = low.Segments[0].Size - 1
	for bandwidth, want := range map[float64]string{1e8: "v1000 v1000 v250 v100", 1e5: "v1000 v100 v100 v100"} {
		var got []string
		for _, step := range (&Set{Layout: Layout{Tracks: []*Track{video}}}).Plan(Viewer{Bandwidth: bandwidth, Startup: 2, Next: map[Kind]int{Video: 0}}).Steps {
			got = append(got, step.Rendition.Name)
		}
		if strings.Join(got, " ") != want {
			t.Errorf("at %v: %v", bandwidth, got)
		}
	}
}

func TestThePictureRisesWarilyUntilThereIsACushion(t *testing.T) {
	set := &Set{Layout: Layout{Tracks: []*Track{track(Audio, 200, 64), track(Video, 200, 100, 250, 1000, 2000)}}}
	for _, c := range []struct {
		kbits, lead   float64
		showing, want string
	}{{1300, 20, "", "v250"}, {1300, 20, "v1000", "v1000"}, {1300, 40, "", "v1000"}, {1600, 20, "", "v1000"}, {2100, 20, "", "v1000"}, {2100, 24, "", "v2000"}, {400, 20, "v1000", "v250"}} {
		next := int(c.lead / 2)
		v := Viewer{Bandwidth: 1000 * c.kbits, Reserve: 12, Cushion: 40, Showing: c.showing, Next: map[Kind]int{Audio: next, Video: next}}
		if got := worst(set.Plan(v)); got != "a64 "+c.want {
			t.Errorf("%+v: got %s", c, got)
		}
	}
}

func TestAShortClipReachesItsBestSooner(t *testing.T) {
	set := &Set{Layout: Layout{Tracks: []*Track{track(Audio, 12, 64), track(Video, 12, 100, 250, 1000, 2000)}}}
	v := Viewer{Bandwidth: 2.2e6, Reserve: 12, Cushion: 40, Next: map[Kind]int{Audio: 3, Video: 3}}
	if got := set.Plan(v).Steps; got[len(got)-1].Rendition.Name != "v2000" {
		t.Errorf("24 s, of which 6 are held, end with %s", got[len(got)-1].Rendition.Name)
	}
}
