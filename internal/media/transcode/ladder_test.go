package transcode

import (
	"fmt"
	"strings"
	"testing"

	"cmmail/internal/media/rendition"
)

// names lists renditions with their bit rates in kbit/s.
func names(renditions []*rendition.Rendition) string {
	var words []string
	for _, r := range renditions {
		words = append(words, fmt.Sprintf("%s:%d", r.Name, r.Rate/1000))
	}
	return strings.Join(words, " ")
}

func TestVideoLadder(t *testing.T) {
	const all = "v180:100 v270:250 v360:550 v540:1200 v720:2200 v1080:4000"
	tests := map[string]struct {
		video stream
		want  string
	}{
		"camera":           {video: stream{Width: 1920, Height: 1080, BitRate: 8e6}, want: all},
		"4K upright":       {video: stream{Width: 2160, Height: 3840, BitRate: 40e6}, want: all},
		"unknown bit rate": {video: stream{Width: 1920, Height: 1080}, want: all},
		"slides": {
			video: stream{Width: 1920, Height: 1080, BitRate: 20e3},
			want:  "v180:100 v270:250 v1080:600",
		},
		"just above a rung": {
			video: stream{Width: 704, Height: 396, BitRate: 2e6},
			want:  "v180:100 v270:250 v360:550",
		},
		"small and poor": {video: stream{Width: 176, Height: 144, BitRate: 60e3}, want: "v180:100"},
		"small and good": {video: stream{Width: 176, Height: 144, BitRate: 400e3}, want: "v180:100 v270:250"},
	}
	for name, test := range tests {
		if got := names(videoLadder(&test.video)); got != test.want {
			t.Errorf("%s: got %s, want %s", name, got, test.want)
		}
	}
}

func TestAudioLadder(t *testing.T) {
	tests := []struct {
		audio stream
		want  string
	}{
		{audio: stream{SampleRate: 8000, Channels: 2}, want: "a24:24 a40:40"},
		{audio: stream{SampleRate: 22050, Channels: 2}, want: "a24:24 a64:64"},
		{audio: stream{SampleRate: 48000, Channels: 1}, want: "a24:24 a64:64"},
		{audio: stream{SampleRate: 32000, Channels: 6}, want: "a24:24 a64:64 a128:128"},
	}
	for _, test := range tests {
		if got := names(audioLadder(&test.audio)); got != test.want {
			t.Errorf("%v Hz, %d channels: got %s, want %s", test.audio.SampleRate, test.audio.Channels, got, test.want)
		}
	}
}

func TestFit(t *testing.T) {
	sizes := map[string]stream{
		"640x360": {Width: 3840, Height: 2160},
		"360x640": {Width: 1920, Height: 1080, SideData: []sideData{{}, {Rotation: -90}}},
		"480x360": {Width: 1440, Height: 1080, SideData: []sideData{{Rotation: 180}}},
		"332x200": {Width: 333, Height: 201},
		"352x198": {Width: 352, Height: 288, PixelAspect: 16.0 / 11},
		"200x300": {Width: 400, Height: 300, PixelAspect: 0.5},
		"640x2":   {Width: 8000, Height: 1},
	}
	for want, video := range sizes {
		width, height := video.fit(box{long: 640, short: 360})
		if got := fmt.Sprintf("%dx%d", width, height); got != want {
			t.Errorf("%dx%d: got %s, want %s", video.Width, video.Height, got, want)
		}
	}
}

func TestFrameRate(t *testing.T) {
	tests := map[string]struct {
		base, mean ratio
		want       string
	}{
		"PAL":         {base: 25, mean: 25, want: "25000/1000"},
		"film":        {base: 24000.0 / 1001, mean: 24, want: "24000/1001"},
		"double NTSC": {base: 60000.0 / 1001, mean: 59.9, want: "30000/1001"},
		"slow motion": {base: 240, mean: 239, want: "30000/1000"},
		"interlaced":  {base: 50, mean: 25, want: "25000/1000"},
		"time lapse":  {base: 2, mean: 2, want: "6000/1000"},
		"variable":    {base: 1000, mean: 17, want: "30000/1000"},
		"unknown":     {want: "30000/1000"},
	}
	for name, test := range tests {
		frames, seconds := frameRate(&stream{BaseFrameRate: test.base, MeanFrameRate: test.mean})
		if got := fmt.Sprintf("%d/%d", frames, seconds); got != test.want {
			t.Errorf("%s: got %s, want %s", name, got, test.want)
		}
	}
}

// testSource returns three seconds of mono audio and of video that gets three renditions.
func testSource() *source {
	return &source{
		Duration: 3,
		Video:    &stream{Width: 640, Height: 360, BitRate: 1e6, BaseFrameRate: 25, MeanFrameRate: 25},
		Audio:    &stream{Index: 1, SampleRate: 44100, Channels: 1},
	}
}

func TestLayoutCountsSamples(t *testing.T) {
	src := testSource()
	src.Duration = 3.001 // The excess is too short for a frame of its own.
	layout := src.layout()
	if audio := layout.Track(rendition.Audio); audio.Samples != 141 || audio.PerSegment != 93 {
		t.Errorf("the audio has %d samples, %d in a segment", audio.Samples, audio.PerSegment)
	}
	if video := layout.Track(rendition.Video); video.Samples != 75 || video.PerSegment != 50 {
		t.Errorf("the video has %d samples, %d in a segment", video.Samples, video.PerSegment)
	}
}

func TestEachRenditionIsMadeInOnePass(t *testing.T) {
	layout := testSource().layout()
	passes := map[int]string{basePass: "a24:24 a64:64 v180:100", ladderPass: "v270:250 v360:550"}
	for pass, want := range passes {
		var made []*rendition.Rendition
		for _, track := range layout.Tracks {
			made = append(made, renditionsOf(track, pass)...)
		}
		if got := names(made); got != want {
			t.Errorf("pass %d: got %s, want %s", pass, got, want)
		}
	}

	if got := lastPass(&rendition.Set{Layout: *layout}); got != ladderPass {
		t.Errorf("video ends with pass %d", got)
	}
	layout.Tracks = layout.Tracks[:1]
	if got := lastPass(&rendition.Set{Layout: *layout}); got != basePass {
		t.Errorf("audio ends with pass %d", got)
	}
}
