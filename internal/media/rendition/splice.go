package rendition

import (
	"cmp"
	"math"
	"slices"

	"cmmail/storage"
)

// soundFrameSamples is the samples in a frame of AAC.
const soundFrameSamples = 1024.0

// These are in seconds.
const (
	// soundFrameLength is how long a frame of sound lasts. Clips are cut at whole frames.
	soundFrameLength = soundFrameSamples / SoundRate
	// tolerance is a length that is too short to be worth a segment, or a frame.
	tolerance = soundFrameLength/2 + 1e-4
	// minPassageLength is what a passage must exceed to be played.
	minPassageLength = 4 * tolerance
	// goneLength is how long the gap lasts that stands for a quote that has gone.
	goneLength = 3
)

// silenceRate is the bits per second of a track that has only silence.
const silenceRate = 8000

// A Passage is a clip in its place on a timeline.
type Passage struct {
	// Clip has the passage's Begin and End in its source.
	storage.Clip
	// Start and End are on the timeline.
	Start, End float64

	// set is that of the source. It is nil for a source that has gone, and for a gap.
	set  *Set
	link *storage.Link
	// soundOnly leaves the source's picture out.
	soundOnly bool
}

// has reports whether a passage has a track of its own, and so needs no filler.
func (p Passage) has(kind Kind) bool {
	if p.set == nil || p.set.Track(kind) == nil {
		return false
	}
	return kind == Audio || !p.soundOnly
}

// track returns a passage's own track, or a filler.
func (p Passage) track(kind Kind) *Track {
	if p.has(kind) {
		return p.set.Track(kind)
	}
	return fillerTrack(kind, p.Begin, p.Clip.End)
}

// pauses returns the passage's start and the pauses within it, on the timeline.
func (p Passage) pauses() []float64 {
	pauses := []float64{p.Start}
	if p.set == nil {
		return pauses
	}
	for _, at := range p.set.Pauses {
		if at > p.Begin && at < p.Clip.End {
			pauses = append(pauses, at-p.Begin+p.Start)
		}
	}
	return pauses
}

func roundToSoundFrame(seconds float64) float64 {
	return math.Round(seconds/soundFrameLength) * soundFrameLength
}

// splice joins passages end to end, as one set. Its segments are those of the sources, which are
// cut and given new times as they are read.
func splice(passages []Passage) *Set {
	s := &Set{}
	for _, p := range passages {
		s.appendPassage(p)
	}
	for _, kind := range []Kind{Audio, Video} {
		if s.anyPassageHas(kind) {
			s.spliceTrack(kind)
		}
	}
	return s
}

// appendPassage adds a passage at the end of the timeline, unless it is too short to play.
func (s *Set) appendPassage(p Passage) {
	p.Begin = roundToSoundFrame(p.Begin)
	// An End of 0 means the source's end.
	p.Clip.End = roundToSoundFrame(cmp.Or(p.Clip.End, math.Inf(1)))
	if p.Gone {
		p.Clip.End = min(p.Clip.End, p.Begin+roundToSoundFrame(goneLength))
	} else if p.set != nil {
		p.Clip.End = min(p.Clip.End, roundToSoundFrame(p.set.Duration))
	}
	length := p.Clip.End - p.Begin
	playable := length > minPassageLength && !math.IsInf(length, 1)
	if !playable {
		return
	}

	p.Start = s.Duration
	p.End = s.Duration + length
	s.Duration = p.End
	s.Passages = append(s.Passages, p)
	s.Pauses = append(s.Pauses, p.pauses()...)

	// The times change only when a quote goes or returns, so a letter for each names the version.
	if p.Gone {
		s.Version += "t"
	} else {
		s.Version += "f"
	}
}

func (s *Set) anyPassageHas(kind Kind) bool {
	return slices.ContainsFunc(s.Passages, func(p Passage) bool {
		return p.has(kind)
	})
}

// spliceTrack adds a track that runs through all passages.
func (s *Set) spliceTrack(kind Kind) {
	t := &Track{Kind: kind, Timescale: splicedTimescale(kind), Renditions: s.splicedLadder(kind)}
	var lastCuts []*cut
	for _, p := range s.Passages {
		lastCuts = t.appendPassage(p, lastCuts)
	}
	t.bounds = append(t.bounds, s.Duration)
	s.Tracks = append(s.Tracks, t)
}

// splicedLadder returns empty renditions like those of the source that has the most.
func (s *Set) splicedLadder(kind Kind) []*Rendition {
	var longest []*Rendition
	for _, p := range s.Passages {
		if p.has(kind) && len(p.track(kind).Renditions) > len(longest) {
			longest = p.track(kind).Renditions
		}
	}
	if longest == nil {
		return []*Rendition{{Name: "silence", Rate: silenceRate}}
	}

	var ladder []*Rendition
	for _, r := range longest {
		ladder = append(ladder, &Rendition{Name: r.Name, Width: r.Width, Height: r.Height, Rate: r.Rate})
	}
	return ladder
}

// appendPassage adds a passage's segments to a track. It takes the cuts of the track's last
// segment, and returns those of the new last segment.
func (t *Track) appendPassage(p Passage, lastCuts []*cut) []*cut {
	source := p.track(t.Kind)
	first := source.At(p.Begin + tolerance)
	last := source.At(p.Clip.End - tolerance)

	start := p.Start
	betweenKeyFrames := t.Kind == Video && p.Begin > source.Start(first)+tolerance
	if betweenKeyFrames && len(t.bounds) > 0 {
		// The segment before makes room for the lead-in.
		start -= leadInLength
		for _, before := range lastCuts {
			before.to = start
			before.beforeLeadIn = true
		}
	}

	t.Discontinuities = append(t.Discontinuities, len(t.bounds))
	for n := first; n <= last; n++ {
		c := cut{
			kind:   t.Kind,
			number: len(t.bounds),
			link:   p.link,
			begin:  p.Begin,
			end:    p.Clip.End,
			shift:  p.Start - p.Begin,
			from:   start,
			to:     p.End,
		}
		if n > first {
			c.from = source.Start(n) + c.shift
		}
		if n < last {
			c.to = source.Start(n+1) + c.shift
		}
		lastCuts = t.appendSegment(c, source, n)
	}
	return lastCuts
}

// appendSegment adds a source's segment to each rendition for which it has been made, and returns
// the cuts. A source with a shorter ladder repeats its top rung.
func (t *Track) appendSegment(template cut, source *Track, n int) []*cut {
	// A picture cannot be decoded without what precedes the clip in its segment, so that is sent too.
	sentFrom := source.Start(n)
	if t.Kind == Audio {
		sentFrom = max(sentFrom, template.begin)
	}
	sentShare := (min(source.Start(n+1), template.end) - sentFrom) / source.Length(n)

	var cuts []*cut
	for rung, r := range t.Renditions {
		from := source.Renditions[min(rung, len(source.Renditions)-1)]
		lacksEarlier := len(r.Segments) < len(t.bounds)
		if lacksEarlier || n >= len(from.Segments) {
			continue
		}
		c := template
		c.init = from.Init(n)
		c.segment = from.Segments[n]
		cuts = append(cuts, &c)

		size := 1 + int64(sentShare*float64(c.segment.Size))
		r.Segments = append(r.Segments, Place{Size: size, cut: &c})
		// Of two names of one codec, the greater has the higher level.
		r.Codec = max(r.Codec, from.Codec)
	}
	t.bounds = append(t.bounds, template.from)
	return cuts
}
