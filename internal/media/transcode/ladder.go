package transcode

import (
	"cmp"
	"fmt"
	"math"

	"cmmail/internal/media/rendition"
)

// segmentSeconds is the most that a segment lasts.
const segmentSeconds = 2

// rungs are boxes that a picture is fitted into, lying or upright, with the bits per
// second that it may take there. The top one fits a link of 5 Mbit/s.
var rungs = []struct{ long, short, rate int }{
	{320, 180, 100_000},
	{480, 270, 250_000},
	{640, 360, 550_000},
	{960, 540, 1_200_000},
	{1280, 720, 2_200_000},
	{1920, 1080, 4_000_000},
}

// soundFrame is the samples in a frame of AAC.
const soundFrame = 1024

func (src *source) layout() *rendition.Layout {
	l := &rendition.Layout{Duration: src.Duration}
	if src.Audio != nil {
		l.Tracks = append(l.Tracks, &rendition.Track{
			Kind: rendition.Audio, Timescale: rendition.SoundRate, SampleTicks: soundFrame, Renditions: src.Audio.soundLadder(),
		})
	}
	if src.Video != nil {
		frames, seconds := src.Video.frameRate()
		l.Tracks = append(l.Tracks, &rendition.Track{
			Kind: rendition.Video, Timescale: frames, SampleTicks: seconds, Renditions: src.Video.pictureLadder(),
		})
	}
	for _, t := range l.Tracks {
		t.PerSegment = segmentSeconds * t.Timescale / t.SampleTicks
		t.Samples = max(1, int(math.Ceil(src.Duration*t.SampleRate()-0.05)))
	}
	return l
}

// soundLadder stops where more bits would add nothing to the source.
func (s *stream) soundLadder() (ladder []*rendition.Rendition) {
	rates := []int{24_000, 64_000, 128_000}
	switch {
	case s.SampleRate <= 8000:
		rates = []int{24_000, 40_000}
	case s.Channels == 1 || s.SampleRate < 32000:
		rates = rates[:2]
	}
	for _, rate := range rates {
		ladder = append(ladder, &rendition.Rendition{Name: fmt.Sprintf("a%d", rate/1000), Rate: rate})
	}
	return ladder
}

// frameRate returns a constant rate of 5 to 30 frames a second, as a fraction. It is a
// whole multiple or part of the source's own, if that has one, so that motion stays even.
func (s *stream) frameRate() (frames, seconds int) {
	rate, mean := float64(s.BaseRate), float64(s.MeanRate)
	switch {
	case mean > 0.9*rate && mean < 1.1*rate:
	case mean > 0.45*rate && mean < 0.55*rate: // the base rate counts fields
		rate /= 2
	default:
		rate = 30
	}
	if !(rate > 0.001) {
		rate = 30
	}
	rate /= math.Ceil(rate / 30.5)
	rate *= math.Ceil(4.9 / rate)
	if whole := math.Round(rate * 1.001); math.Abs(rate*1.001-whole) < math.Abs(rate-whole) && math.Abs(rate-whole) < 0.05 {
		return 1000 * int(whole), 1001
	}
	return 100 * int(math.Round(rate*10)), 1000
}

// shape returns the size of the picture as it is shown: upright, in square pixels, and
// with no more of them in either direction than the source has.
func (s *stream) shape() (width, height float64) {
	width, height = float64(s.Width), float64(s.Height)
	if pixel := float64(cmp.Or(s.PixelShape, 1)); pixel > 1 {
		height /= pixel
	} else {
		width *= pixel
	}
	for _, side := range s.SideData {
		if int(math.Round(math.Abs(side.Rotation)))%180 == 90 {
			return height, width
		}
	}
	return width, height
}

// fit returns the size of the picture within a box. H.264 needs even sides.
func (s *stream) fit(long, short int) (width, height int) {
	w, h := s.shape()
	scale := min(1, float64(long)/max(w, h), float64(short)/min(w, h))
	even := func(side float64) int { return max(2, min(int(side+1e-6)&^1, 2*int(math.Round(side*scale/2)))) }
	return even(w), even(h)
}

func (s *stream) pictureLadder() (ladder []*rendition.Rendition) {
	top := rungs[len(rungs)-1]
	fullWidth, fullHeight := s.fit(top.long, top.short)
	// Slides are sharp at a low rate. They get their full size at a modest cap, and none of
	// the rungs between, each of which would be many times the file.
	most := max(600_000, 10*int(cmp.Or(s.BitRate, ratio(top.rate))))
	for i, rung := range rungs {
		w, h := s.fit(rung.long, rung.short)
		full := float64(w*h) > 0.8*float64(fullWidth*fullHeight) // too near for a rung of its own
		if full {
			w, h = fullWidth, fullHeight
		}
		if full || 3*rung.rate <= 2*most {
			ladder = append(ladder, &rendition.Rendition{Name: fmt.Sprintf("v%d", rung.short), Width: w, Height: h, Rate: min(rung.rate, most)})
		}
		// The lowest rate is meant to be poor, so a small picture may need a second rung.
		if full && (i > 0 || int(s.BitRate) < rung.rate) {
			break
		}
	}
	return ladder
}
