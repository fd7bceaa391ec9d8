package transcode

import (
	"encoding/json"
	"errors"
	"slices"
	"strings"
	"testing"

	"cmmail/internal/testenv"
)

func TestRatio(t *testing.T) {
	values := map[string]ratio{`"29.5"`: 29.5, `"50/4"`: 12.5, `"3:2"`: 1.5, `7`: 7, `"0/0"`: 0, `"1/0"`: 0, `"N/A"`: 0}
	for text, want := range values {
		got := ratio(-1)
		if err := json.Unmarshal([]byte(text), &got); err != nil || got != want {
			t.Errorf("%s: got %v, %v; want %v", text, got, err, want)
		}
	}
}

// reasonOf returns the reason of a refusal, or "" for any other error.
func reasonOf(err error) string {
	if refused, ok := errors.AsType[*refusal](err); ok {
		return refused.reason
	}
	return ""
}

// A choice is a case for chooseVideo or chooseAudio.
type choice struct {
	streams []*stream
	want    *stream
	reason  string
}

func TestChooseVideo(t *testing.T) {
	good := &stream{Type: "video", Codec: "h264", Width: 640, Height: 360}
	cover := &stream{Type: "video", Codec: "png", Width: 64, Height: 64, Disposition: disposition{CoverArt: 1}}
	vast := &stream{Type: "video", Codec: "h264", Width: 9000, Height: 9000}
	unknown := &stream{Type: "video", Width: 640, Height: 360}
	tests := map[string]choice{
		"only cover art":    {streams: []*stream{{Type: "audio"}, cover}},
		"after useless one": {streams: []*stream{cover, vast, unknown, good}, want: good},
		"too large":         {streams: []*stream{vast}, reason: reasonVideoTooLarge},
		"unknown codec":     {streams: []*stream{unknown}, reason: reasonVideoFormat},
	}
	for name, test := range tests {
		if got, err := chooseVideo(test.streams); got != test.want || reasonOf(err) != test.reason {
			t.Errorf("%s: got %+v, %v", name, got, err)
		}
	}
}

func TestChooseAudio(t *testing.T) {
	good := &stream{Type: "audio", SampleFormat: "fltp", Channels: 2}
	broken := &stream{Type: "audio", SampleFormat: "fltp", Channels: 2}
	noDecoder := &stream{Type: "audio", Channels: 4}
	manyBroken := slices.Repeat([]*stream{broken}, maxAudioStreams)
	tests := map[string]choice{
		"no audio":               {streams: []*stream{{Type: "video"}}},
		"the first that decodes": {streams: []*stream{noDecoder, broken, good, broken}, want: good},
		"the last is not tested": {streams: []*stream{broken, noDecoder}, want: broken},
		"no decoder":             {streams: []*stream{noDecoder}, reason: reasonAudioFormat},
		"too many to try":        {streams: append(manyBroken, good), reason: reasonAudioFormat},
	}
	decodes := func(s *stream) (bool, error) { return s == good, nil }
	for name, test := range tests {
		if got, err := chooseAudio(test.streams, decodes); got != test.want || reasonOf(err) != test.reason {
			t.Errorf("%s: got %+v, %v", name, got, err)
		}
	}

	fails := func(*stream) (bool, error) { return false, errBroken }
	if _, err := chooseAudio([]*stream{good, good}, fails); !errors.Is(err, errBroken) {
		t.Errorf("a failure to run ffmpeg became %v", err)
	}
}

func TestStatedTimes(t *testing.T) {
	mp4 := container{Name: "mov,mp4,m4a", Start: 1}
	src := &source{
		Video: &stream{Start: 1, Duration: 10, BitRate: 8000},
		Audio: &stream{Start: 3, Duration: 10, BitRate: 800},
	}
	src.useStatedTimes(mp4)
	if src.Duration != 12 || src.Delay != 2 {
		t.Errorf("got a duration of %v s and a delay of %v s, want 12 s and 2 s", src.Duration, src.Delay)
	}

	const size = 11_000
	if !src.statedTimesAreExact(mp4, size) {
		t.Error("a whole MP4 file is not trusted")
	}
	if src.statedTimesAreExact(mp4, size/2) {
		t.Error("a truncated MP4 file is trusted")
	}
	if src.statedTimesAreExact(container{Name: "matroska,webm"}, size) {
		t.Error("a WebM file is trusted")
	}
	src.Audio.Duration = 0
	if src.statedTimesAreExact(mp4, size) {
		t.Error("a stream with no duration is trusted")
	}
}

func TestMeasuredTimes(t *testing.T) {
	// Stream 0 is the audio. The video has no packets, and stream 7 does not exist.
	const listing = `#software: Lavf
#tb 0: 1/4
#tb 1: 1/25
#tb 7: 1/25
0,    2,    2,    2,    100, 0x01
7,    0,    0,  900,    100, 0x02
0,    4,    6,    2,    150, 0x03
`
	src := &source{Duration: 99, Audio: &stream{}, Video: &stream{}}
	totals := make([]packetTotals, 2)
	testenv.Check(t, sumPackets(strings.NewReader(listing), totals))
	src.useMeasuredTimes(totals)

	if src.Duration != 2 || src.Delay != 0.5 || src.Audio.BitRate != 1000 {
		t.Errorf("got %v s, a delay of %v s and %v bit/s", src.Duration, src.Delay, src.Audio.BitRate)
	}
	if src.Video != nil {
		t.Error("the empty video was kept")
	}
}
