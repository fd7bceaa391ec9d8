package rendition

import "fmt"

// newTrack returns a track with segments of 2 s. Each rendition is named for its rate in kbit/s,
// and each of its segments takes exactly that rate.
func newTrack(kind Kind, segments int, kbits ...int) *Track {
	t := &Track{Kind: kind, Timescale: 1, SampleTicks: 1, PerSegment: 2, Samples: 2 * segments}
	for _, rate := range kbits {
		r := &Rendition{Name: fmt.Sprintf("%.1s%d", kind, rate), Rate: 1000 * rate, Codec: aacCodec}
		if kind == Video {
			r.Codec = "avc1.64001f"
			r.Width = 640
			r.Height = 360
		}
		for range segments {
			r.Segments = append(r.Segments, Place{Size: int64(rate) * 250})
		}
		t.Renditions = append(t.Renditions, r)
	}
	return t
}

func newSet(tracks ...*Track) *Set {
	duration := tracks[0].Start(tracks[0].Count())
	return &Set{Layout: Layout{Duration: duration, Tracks: tracks}}
}

// newFilm returns a set with three renditions each of sound and picture.
func newFilm(segments int) *Set {
	return newSet(newTrack(Audio, segments, 24, 64, 128), newTrack(Video, segments, 100, 250, 1000))
}

// passageOf returns a passage from begin to end of a source, in seconds.
func passageOf(source *Set, begin, end float64) Passage {
	p := Passage{set: source}
	p.Begin = begin
	p.Clip.End = end
	return p
}
