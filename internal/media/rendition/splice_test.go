package rendition

import (
	"math"
	"slices"
	"testing"

	"github.com/bluenviron/mediacommon/v2/pkg/formats/fmp4"

	"cmmail/internal/testenv"
)

func TestASpliceFillsInMissingTracksAndQuotes(t *testing.T) {
	gone := passageOf(nil, 5, 60)
	gone.Gone = true
	recording := newSet(newTrack(Audio, 2, 24))
	set := splice([]Passage{passageOf(newFilm(10), 3, 7), passageOf(recording, 0, 0), gone, passageOf(recording, 1, 1)})

	if want := 4.0 + 4 + goneLength; math.Abs(set.Duration-want) > 3*soundFrameLength {
		t.Errorf("it lasts %v s, want %v", set.Duration, want)
	}
	if set.Version != "fft" {
		t.Errorf("its version is %q", set.Version)
	}
	if len(set.Tracks) != 2 {
		t.Fatalf("it has %d tracks", len(set.Tracks))
	}
	for _, track := range set.Tracks {
		if len(track.Whole()) != 3 || len(track.Discontinuities) != 3 {
			t.Errorf("%s: %d renditions are whole, in the passages %v", track.Kind, len(track.Whole()), track.Discontinuities)
		}
	}
}

func TestASplicedRenditionEndsWhereASourceIsUnfinished(t *testing.T) {
	unfinished := newFilm(4)
	best := unfinished.Track(Video).Renditions[2]
	best.Segments = best.Segments[:1]

	set := splice([]Passage{passageOf(unfinished, 0, 0), passageOf(newFilm(4), 0, 0)})
	if got := len(set.Track(Video).Renditions[2].Segments); got != 1 || !set.PlaysToEnd() {
		t.Errorf("the best rendition has %d segments; the lowest is whole: %v", got, set.PlaysToEnd())
	}
}

func TestRetimeKeepsALeadInOnlyForThePicture(t *testing.T) {
	// The source has ten samples of 0.1 s, and the clip has the four from 0.3 s on.
	tests := map[string]struct {
		cut  cut
		want []uint32
	}{
		"sound":   {cut: cut{kind: Audio}, want: []uint32{4800, 4800, 4800, 4800}},
		"picture": {cut: cut{kind: Video}, want: []uint32{1, 1, 110, 8888, 9000, 9000, 9000}},
		"picture before a lead-in": {
			cut:  cut{kind: Video, beforeLeadIn: true},
			want: []uint32{1, 1, 110, 8888, 9000, 17999, 1},
		},
	}
	for name, test := range tests {
		c := test.cut
		c.begin = 0.3
		c.end = 0.7
		c.shift = -0.3
		c.to = 0.4
		var samples []*fmp4.Sample
		for range 10 {
			samples = append(samples, &fmp4.Sample{Duration: 1})
		}

		var got []uint32
		for _, sample := range c.retime(samples, 0, 10) {
			got = append(got, sample.Duration)
		}
		if !slices.Equal(got, test.want) {
			t.Errorf("%s: the durations are %v, want %v", name, got, test.want)
		}
	}
}

func TestAFillerSegmentLastsExactlyItsTime(t *testing.T) {
	for _, kind := range []Kind{Audio, Video} {
		c := cut{kind: kind, segment: Place{filler: true}, end: 1.25, shift: 8, from: 8, to: 9.25}
		segment, err := c.writeSegment(nil)
		testenv.Check(t, err)
		samples, start, err := ParseSegment(segment)
		testenv.Check(t, err)

		end := int64(start)
		for _, sample := range samples {
			end += int64(sample.Duration)
		}
		if int64(start) != c.tick(8) || end != c.tick(9.25) {
			t.Errorf("%s: it runs from tick %d to %d", kind, start, end)
		}
	}
}
