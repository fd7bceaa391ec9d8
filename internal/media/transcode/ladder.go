package transcode

import (
	"cmp"
	"fmt"
	"math"

	"cmmail/internal/media/rendition"
)

const (
	// segmentSeconds is the longest that a segment lasts.
	segmentSeconds = 2
	// aacFrameSamples is the number of samples in one frame of AAC.
	aacFrameSamples = 1024
)

// A box bounds the sides of a picture, in pixels. It applies to landscape and portrait pictures alike.
type box struct {
	long, short int
}

// A rung is one step of the bit rate ladder.
type rung struct {
	box     box
	maxRate int // in bit/s
}

// rungs is the ladder for video. The top rung, with its audio, fits a connection of 5 Mbit/s.
var rungs = []rung{
	{box: box{long: 320, short: 180}, maxRate: 100_000},
	{box: box{long: 480, short: 270}, maxRate: 250_000},
	{box: box{long: 640, short: 360}, maxRate: 550_000},
	{box: box{long: 960, short: 540}, maxRate: 1_200_000},
	{box: box{long: 1280, short: 720}, maxRate: 2_200_000},
	{box: box{long: 1920, short: 1080}, maxRate: 4_000_000},
}

// layout decides the tracks and the renditions that are made of a source.
func (src *source) layout() *rendition.Layout {
	layout := &rendition.Layout{Duration: src.Duration}
	if src.Audio != nil {
		layout.Tracks = append(layout.Tracks, &rendition.Track{
			Kind:        rendition.Audio,
			Timescale:   rendition.SoundRate,
			SampleTicks: aacFrameSamples,
			Renditions:  audioLadder(src.Audio),
		})
	}
	if src.Video != nil {
		frames, seconds := frameRate(src.Video)
		layout.Tracks = append(layout.Tracks, &rendition.Track{
			Kind:        rendition.Video,
			Timescale:   frames,
			SampleTicks: seconds,
			Renditions:  videoLadder(src.Video),
		})
	}

	// A duration that exceeds a whole number of samples by less than this share of one is a rounding error.
	const rounding = 0.05
	for _, track := range layout.Tracks {
		track.PerSegment = segmentSeconds * track.Timescale / track.SampleTicks
		track.Samples = max(1, int(math.Ceil(src.Duration*track.SampleRate()-rounding)))
	}
	return layout
}

// trackDuration returns how long the renditions of a track last, in seconds.
func trackDuration(track *rendition.Track) float64 {
	return track.Start(track.Count())
}

// audioLadder returns the audio renditions, lowest first. It stops where more bits would add nothing to the source.
func audioLadder(audio *stream) []*rendition.Rendition {
	var rates []int
	switch {
	case audio.SampleRate <= 8000:
		rates = []int{24_000, 40_000}
	case audio.Channels == 1 || audio.SampleRate < 32000:
		rates = []int{24_000, 64_000}
	default:
		rates = []int{24_000, 64_000, 128_000}
	}

	var ladder []*rendition.Rendition
	for _, rate := range rates {
		ladder = append(ladder, &rendition.Rendition{Name: fmt.Sprintf("a%d", rate/1000), Rate: rate})
	}
	return ladder
}

// videoLadder returns the video renditions, lowest first. The last has the size of the source, up to the top rung's.
func videoLadder(video *stream) []*rendition.Rendition {
	top := rungs[len(rungs)-1]
	fullWidth, fullHeight := video.fit(top.box)

	// A recording of slides is sharp at a low bit rate. It gets its full size under a modest cap, and skips the
	// rungs near that cap, each of which would be many times as large as the original.
	sourceRate := int(cmp.Or(video.BitRate, ratio(top.maxRate)))
	rateCap := max(600_000, 10*sourceRate)

	var ladder []*rendition.Rendition
	for i, r := range rungs {
		width, height := video.fit(r.box)
		// A rung that is close to the full size gets the full size, and saves another rendition.
		isFull := float64(width*height) > 0.8*float64(fullWidth*fullHeight)
		if isFull {
			width = fullWidth
			height = fullHeight
		}

		wellBelowCap := 3*r.maxRate <= 2*rateCap
		if isFull || wellBelowCap {
			ladder = append(ladder, &rendition.Rendition{
				Name:   fmt.Sprintf("v%d", r.box.short),
				Width:  width,
				Height: height,
				Rate:   min(r.maxRate, rateCap),
			})
		}

		// The lowest bit rate is poor on purpose, so a video that fits the lowest rung may still need the second.
		needsSecondRung := i == 0 && int(video.BitRate) >= r.maxRate
		if isFull && !needsSecondRung {
			break
		}
	}
	return ladder
}

// fit returns the size of a video within a box. It never enlarges the video.
func (s *stream) fit(b box) (width, height int) {
	w, h := s.displaySize()
	scale := min(1, float64(b.long)/max(w, h), float64(b.short)/min(w, h))
	return scaleSide(w, scale), scaleSide(h, scale)
}

// scaleSide scales one side of a video to an even number of pixels, which H.264 needs.
func scaleSide(side, scale float64) int {
	nearest := 2 * int(math.Round(side*scale/2))
	unscaled := int(side+1e-6) &^ 1
	return max(2, min(nearest, unscaled))
}

// frameRate returns a constant rate of 5 to 30 frames a second, as the fraction frames/seconds. If the source has a
// constant rate, the result is a whole multiple or a whole fraction of that, so that motion stays even.
func frameRate(video *stream) (frames, seconds int) {
	// The bounds are a little wide, to let in rates such as 30.02 and 4.995.
	const (
		highest = 30.5
		lowest  = 4.9
	)
	rate := nominalFrameRate(video)
	rate /= math.Ceil(rate / highest)
	rate *= math.Ceil(lowest / rate)

	// NTSC rates, such as 29.97, are a whole number divided by 1.001.
	whole := math.Round(rate * 1.001)
	isNTSC := math.Abs(rate*1.001-whole) < math.Abs(rate-whole) && math.Abs(rate-whole) < 0.05
	if isNTSC {
		return 1000 * int(whole), 1001
	}
	return 100 * int(math.Round(rate*10)), 1000
}

// nominalFrameRate returns the frame rate of a source, or 30 if that is variable or unknown.
func nominalFrameRate(video *stream) float64 {
	base := float64(video.BaseFrameRate)
	mean := float64(video.MeanFrameRate)
	var rate float64
	switch {
	case mean > 0.9*base && mean < 1.1*base:
		rate = base
	case mean > 0.45*base && mean < 0.55*base:
		rate = base / 2 // The base rate of interlaced video counts fields.
	}
	if rate <= 0.001 {
		return 30
	}
	return rate
}
