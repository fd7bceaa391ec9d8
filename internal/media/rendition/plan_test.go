package rendition

import (
	"math"
	"strings"
	"testing"
)

// holding returns [Viewer.Next] for a viewer who holds the first segments of both tracks.
func holding(segments int) map[Kind]int {
	return map[Kind]int{Audio: segments, Video: segments}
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
	for kbits, want := range map[float64]string{
		0:    "a24 v100",
		50:   "a24 v100",
		130:  "a24 v100",
		170:  "a64 v100",
		300:  "a64 v100",
		320:  "a64 v250",
		600:  "a128 v250",
		1200: "a128 v1000",
	} {
		plan := newFilm(100).Plan(Viewer{Bandwidth: 1000 * kbits, Startup: 2, Next: holding(0)})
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
		v.Next = holding(0)
		if got := worst(newFilm(100).Plan(v)); got != want {
			t.Errorf("%+v: got %s, want %s", v, got, want)
		}
	}
}

func TestWaitIsTheEarliestSafeStart(t *testing.T) {
	// 20 s at 124 kbit/s take 40 s at half of that, and the last segments are due at 18 s.
	plan := newFilm(10).Plan(Viewer{Bandwidth: 62e3, Next: holding(0)})
	if math.Abs(plan.Wait-22) > 1e-6 {
		t.Errorf("from nothing: %v", plan.Wait)
	}

	plan = newFilm(1000).Plan(Viewer{Bandwidth: 62e3, Next: holding(100)})
	if math.Abs(plan.Wait-1602) > 1e-6 || plan.Steps[0].Segment != 100 {
		t.Errorf("a long film, with 200 s held: %v", plan.Wait)
	}

	plan = newFilm(10).Plan(Viewer{Bandwidth: 62e3, Next: holding(6)})
	if plan.Wait != 0 {
		t.Errorf("with 12 s held: %v", plan.Wait)
	}
}

func TestPlanKeepsToWhatIsMadeAndPrefersASmallerBetterSegment(t *testing.T) {
	video := newTrack(Video, 5, 100, 250, 1000)
	for rung, made := range []int{4, 3, 2} {
		video.Renditions[rung].Segments = video.Renditions[rung].Segments[:made]
	}
	video.Renditions[2].Segments[0].Size = video.Renditions[0].Segments[0].Size - 1

	for bandwidth, want := range map[float64]string{1e8: "v1000 v1000 v250 v100", 1e5: "v1000 v100 v100 v100"} {
		plan := newSet(video).Plan(Viewer{Bandwidth: bandwidth, Startup: 2, Next: map[Kind]int{Video: 0}})
		var got []string
		for _, step := range plan.Steps {
			got = append(got, step.Rendition.Name)
		}
		if strings.Join(got, " ") != want {
			t.Errorf("at %v: %v", bandwidth, got)
		}
	}
}

func TestThePictureRisesCautiouslyUntilThereIsACushion(t *testing.T) {
	set := newSet(newTrack(Audio, 200, 64), newTrack(Video, 200, 100, 250, 1000, 2000))
	tests := []struct {
		kbits         float64
		leadSeconds   int
		showing, want string
	}{
		{kbits: 1300, leadSeconds: 20, want: "v250"},
		{kbits: 1300, leadSeconds: 20, showing: "v1000", want: "v1000"},
		{kbits: 1300, leadSeconds: 40, want: "v1000"},
		{kbits: 1600, leadSeconds: 20, want: "v1000"},
		{kbits: 2100, leadSeconds: 20, want: "v1000"},
		{kbits: 2100, leadSeconds: 24, want: "v2000"},
		{kbits: 400, leadSeconds: 20, showing: "v1000", want: "v250"},
	}
	for _, test := range tests {
		plan := set.Plan(Viewer{
			Bandwidth: 1000 * test.kbits,
			Reserve:   12,
			Cushion:   40,
			Showing:   test.showing,
			Next:      holding(test.leadSeconds / 2),
		})
		if got := worst(plan); got != "a64 "+test.want {
			t.Errorf("%+v: got %s", test, got)
		}
	}
}

func TestAShortClipReachesItsBestSooner(t *testing.T) {
	set := newSet(newTrack(Audio, 12, 64), newTrack(Video, 12, 100, 250, 1000, 2000))
	steps := set.Plan(Viewer{Bandwidth: 2.2e6, Reserve: 12, Cushion: 40, Next: holding(3)}).Steps
	if got := steps[len(steps)-1].Rendition.Name; got != "v2000" {
		t.Errorf("24 s, of which 6 are held, end with %s", got)
	}
}

func TestASkimIsSpreadOverTheMessageAndLeavesOutWhatIsHeld(t *testing.T) {
	tenths := map[int]bool{}
	for _, step := range newFilm(200).Preview(Viewer{Speed: 1, Next: holding(10)}, true) {
		if step.Segment < 10 || step.Rendition != step.Track.Renditions[0] {
			t.Errorf("it has segment %d of %s", step.Segment, step.Rendition.Name)
		}
		tenths[step.Segment/20] = true
	}
	if len(tenths) != 10 {
		t.Errorf("it shows %d tenths of the message", len(tenths))
	}
}
