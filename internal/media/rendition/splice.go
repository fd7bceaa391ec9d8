package rendition

import (
	"cmp"
	"math"
	"slices"
	"strconv"

	"cmmail/storage"
)

const (
	// soundFrame is how long a frame of sound lasts. Clips are cut on that grid.
	soundFrame = 1024.0 / SoundRate
	// sliver is less than is worth a segment, or a frame.
	sliver = soundFrame/2 + 1e-4
	// goneLength is how long the place of a quote that has gone lasts, in seconds.
	goneLength = 3
	// fillerStep is the length of segments where a clip lacks a track.
	fillerStep = 90 * soundFrame
)

// A Passage is a clip in its place on a timeline.
type Passage struct {
	storage.Clip
	Start, End float64 // on the timeline
	set        *Set    // of its source; nil for one that has gone
	link       *storage.Link
	unseen     bool // only its sound is wanted
}

// Has reports whether a passage has a track of its own, and is not filled in.
func (p Passage) Has(kind Kind) bool {
	return p.set != nil && p.set.Track(kind) != nil && (kind == Audio || !p.unseen)
}

func (p Passage) pauses() []float64 {
	pauses := []float64{p.Start}
	for i := 0; p.set != nil && i < len(p.set.Pauses); i++ {
		if at := p.set.Pauses[i]; at > p.Begin && at < p.Clip.End {
			pauses = append(pauses, at-p.Begin+p.Start)
		}
	}
	return pauses
}

func onGrid(seconds float64) float64 { return math.Round(seconds/soundFrame) * soundFrame }

// splice lays passages end to end, as one set. Its segments are those of the sources, cut
// and given new times as they are read.
func splice(passages []Passage) *Set {
	s := &Set{}
	for _, p := range passages {
		s.lay(p)
	}
	s.spliceTracks(false)
	return s
}

// lay adds a passage at the end, unless it is too short to play.
func (s *Set) lay(p Passage) {
	p.Begin, p.Clip.End = onGrid(p.Begin), onGrid(cmp.Or(p.Clip.End, math.Inf(1)))
	if p.Gone {
		p.Clip.End = min(p.Clip.End, p.Begin+onGrid(goneLength))
	} else if p.set != nil {
		p.Clip.End = min(p.Clip.End, onGrid(p.set.Duration))
	}
	if length := p.Clip.End - p.Begin; length > 4*sliver && !math.IsInf(length, 1) {
		p.Start, p.End = s.Duration, s.Duration+length
		s.Passages, s.Duration = append(s.Passages, p), p.End
		s.Pauses = append(s.Pauses, p.pauses()...)
		s.Version += strconv.FormatBool(p.Gone)[:1]
	}
}

// spliceTracks makes the tracks that any passage has. With clock, there is sound in any
// case, so that a player has something to keep time by.
func (s *Set) spliceTracks(clock bool) {
	for _, kind := range []Kind{Audio, Video} {
		if (clock && kind == Audio) || slices.ContainsFunc(s.Passages, func(p Passage) bool { return p.Has(kind) }) {
			s.Tracks = append(s.Tracks, s.spliceTrack(kind))
		}
	}
}

func (s *Set) spliceTrack(kind Kind) *Track {
	t := &Track{Kind: kind, Timescale: SoundRate}
	if kind == Video {
		t.Timescale = pictureTicks
	}
	// The ladder is the longest that any source has. The others repeat their top rung.
	for _, p := range s.Passages {
		if source := p.track(kind); p.Has(kind) && len(source.Renditions) > len(t.Renditions) {
			t.Renditions = nil
			for _, r := range source.Renditions {
				t.Renditions = append(t.Renditions, &Rendition{Name: r.Name, Width: r.Width, Height: r.Height, Rate: r.Rate})
			}
		}
	}
	if t.Renditions == nil {
		t.Renditions = []*Rendition{{Name: "silence", Rate: 8000}}
	}
	var last []*cut // of the passage before, one for each rendition
	for _, p := range s.Passages {
		source := p.track(kind)
		first, final := source.At(p.Begin+sliver), source.At(p.Clip.End-sliver)
		leadIn := kind == Video && last != nil && p.Begin > source.Start(first)+sliver
		t.Joints = append(t.Joints, len(t.bounds))
		for n := first; n <= final; n++ {
			c := cut{kind: kind, link: p.link, begin: p.Begin, end: p.Clip.End, shift: p.Start - p.Begin, number: len(t.bounds), from: p.Start, to: p.End}
			if n > first {
				c.from = source.Start(n) + c.shift
			} else if leadIn {
				c.from -= leadInTime
				for _, before := range last {
					before.to, before.yields = c.from, true
				}
			}
			if n < final {
				c.to = source.Start(n+1) + c.shift
			}
			last = t.add(c, source, n)
		}
	}
	t.bounds = append(t.bounds, s.Duration)
	return t
}

// add appends a source's segment to each rendition in which it has been made.
func (t *Track) add(template cut, source *Track, n int) (cuts []*cut) {
	cuts = []*cut{}
	for j, r := range t.Renditions {
		from := source.Renditions[min(j, len(source.Renditions)-1)]
		if len(r.Segments) < len(t.bounds) || n >= len(from.Segments) {
			continue
		}
		c := template
		c.init, c.segment = from.Init(n), from.Segments[n]
		// What comes before the cut is needed to decode a picture, and so is sent too.
		start := source.Start(n)
		if t.Kind == Audio {
			start = max(start, c.begin)
		}
		share := (min(source.Start(n+1), c.end) - start) / (source.Start(n+1) - source.Start(n))
		r.Segments = append(r.Segments, Place{Size: 1 + int64(share*float64(c.segment.Size)), cut: &c})
		r.Codec = max(r.Codec, from.Codec) // the highest level
		cuts = append(cuts, &c)
	}
	t.bounds = append(t.bounds, template.from)
	return cuts
}

// track returns a passage's own track, or one of silence or darkness.
func (p Passage) track(kind Kind) *Track {
	if p.Has(kind) {
		return p.set.Track(kind)
	}
	t := &Track{Kind: kind, Renditions: []*Rendition{{Codec: fillers[kind].codec}}}
	for at := p.Begin; at < p.Clip.End-sliver; at += fillerStep {
		t.bounds = append(t.bounds, at)
		t.Renditions[0].Segments = append(t.Renditions[0].Segments, Place{Size: 1500, filler: true})
	}
	t.bounds = append(t.bounds, p.Clip.End)
	return t
}
