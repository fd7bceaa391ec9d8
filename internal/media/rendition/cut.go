package rendition

import (
	"bytes"
	"errors"
	"math"
	"reflect"
	"slices"

	"github.com/bluenviron/mediacommon/v2/pkg/codecs/h264"
	"github.com/bluenviron/mediacommon/v2/pkg/codecs/mpeg4audio"
	"github.com/bluenviron/mediacommon/v2/pkg/formats/fmp4"
	"github.com/bluenviron/mediacommon/v2/pkg/formats/fmp4/seekablebuffer"
	"github.com/bluenviron/mediacommon/v2/pkg/formats/mp4/codecs"

	"cmmail/storage"
)

const (
	pictureTicks = 90_000
	// leadInTime is just under a millisecond. See [cut.retime].
	leadInTime = 80.0 / pictureTicks
)

// A cut is one segment of a spliced set: what is kept of a source's segment, and where
// that goes. Times are in seconds.
type cut struct {
	kind          Kind
	link          *storage.Link // that opens the source, if that is other media of this store
	init, segment Place
	begin, end    float64 // of the clip, in the source
	shift         float64 // from the source's time to the timeline's
	from, to      float64 // of this segment, on the timeline
	number        int
	yields        bool // the next segment has a lead-in
}

// ParseInit returns the codec and the timescale in an initialisation section.
func ParseInit(data []byte) (codecs.Codec, uint32, error) {
	var init fmp4.Init
	if err := init.Unmarshal(bytes.NewReader(data)); err != nil {
		return nil, 0, err
	}
	if len(init.Tracks) != 1 || init.Tracks[0].TimeScale == 0 {
		return nil, 0, errors.New("an initialisation section does not hold one track")
	}
	return init.Tracks[0].Codec, init.Tracks[0].TimeScale, nil
}

// ParseSegment returns the samples in a segment, and the tick at which the first starts.
func ParseSegment(data []byte) (samples []*fmp4.Sample, start uint64, err error) {
	var parts fmp4.Parts
	if err := parts.Unmarshal(data); err != nil {
		return nil, 0, err
	}
	for _, part := range parts {
		for _, track := range part.Tracks {
			if samples == nil {
				start = track.BaseTime
			}
			samples = append(samples, track.Samples...)
		}
	}
	if len(samples) == 0 {
		return nil, 0, errors.New("a segment is empty")
	}
	return samples, start, nil
}

func (c *cut) timescale() float64 {
	if c.kind == Video {
		return pictureTicks
	}
	return SoundRate
}

type reader func(Place) ([]byte, error)

func (c *cut) codec(read reader) (codec codecs.Codec, timescale uint32, err error) {
	if c.segment.filler {
		return fillers[c.kind].settings, uint32(c.timescale()), nil
	}
	data, err := read(c.init)
	if err == nil {
		codec, timescale, err = ParseInit(data)
	}
	if err == nil && reflect.TypeOf(codec) != reflect.TypeOf(fillers[c.kind].settings) {
		err = errors.New("quoted media is neither H.264 nor AAC")
	}
	return codec, timescale, err
}

func (c *cut) writeInit(read reader) ([]byte, error) {
	codec, _, err := c.codec(read)
	if err != nil {
		return nil, err
	}
	var out seekablebuffer.Buffer
	err = fmp4.Init{Tracks: []*fmp4.InitTrack{{ID: 1, TimeScale: uint32(c.timescale()), Codec: codec}}}.Marshal(&out)
	return out.Bytes(), err
}

func (c *cut) writeSegment(read reader) ([]byte, error) {
	codec, timescale, err := c.codec(read)
	if err != nil {
		return nil, err
	}
	samples, start := fillers[c.kind].samples(c.to-c.from), max(c.begin, c.from-c.shift)
	if !c.segment.filler {
		data, err := read(c.segment)
		if err != nil {
			return nil, err
		}
		var tick uint64
		if samples, tick, err = ParseSegment(data); err != nil {
			return nil, err
		}
		start = float64(tick) / float64(timescale)
	}
	samples = c.retime(samples, start, float64(timescale))
	if video, ok := codec.(*codecs.H264); ok {
		// Some players read only a playlist's first initialisation section.
		parameters, err := h264.AVCC{video.SPS, video.PPS}.Marshal()
		if err != nil {
			return nil, err
		}
		if !bytes.HasPrefix(samples[0].Payload, parameters) {
			samples[0].Payload = slices.Concat(parameters, samples[0].Payload)
		}
	}
	var out seekablebuffer.Buffer
	base := uint64(math.Round(c.from * c.timescale()))
	err = fmp4.Part{SequenceNumber: uint32(c.number + 1), Tracks: []*fmp4.PartTrack{{ID: 1, BaseTime: base, Samples: samples}}}.Marshal(&out)
	return out.Bytes(), err
}

// retime keeps the samples of the clip, and has them fill the cut's time exactly.
//
// A clip may begin between two key frames, and is not encoded anew. So the frames from the
// key frame on are kept as a lead-in, of one tick each. Players decode those, and drop them
// because they follow the frame before by less than a millisecond: to that end the segment
// before yields its last frame's time, and holds that frame back until its own last tick.
func (c *cut) retime(samples []*fmp4.Sample, start, timescale float64) (kept []*fmp4.Sample) {
	tick := func(seconds float64) int64 { return int64(math.Round(seconds * c.timescale())) }
	var starts []int64
	shown := 0
	for i, sample := range samples {
		end := start + float64(sample.Duration)/timescale
		early := end <= c.begin+sliver && (i < len(samples)-1 || shown > 0)
		if start >= c.end-sliver && shown > 0 {
			break
		}
		at := tick(c.from) + int64(len(kept))
		switch {
		case early && c.kind == Audio:
			start = end
			continue
		case !early && len(kept) > 0:
			at = max(starts[len(starts)-1]+1, tick(start+c.shift))
			if shown == 0 {
				at = tick(c.from + 1.4*leadInTime) // or it would be dropped with them
			}
		}
		if !early {
			shown++
		}
		kept, starts, start = append(kept, sample), append(starts, at), end
	}
	if last := len(starts) - 1; c.yields && shown > 1 {
		starts[last] = max(starts[last], tick(c.to)-1)
	}
	starts = append(starts, tick(c.to))
	for i, sample := range kept {
		sample.Duration = uint32(max(1, starts[i+1]-starts[i]))
	}
	return kept
}

// A filler is one sample, which is repeated where a clip lacks a track.
type filler struct {
	codec     string
	settings  codecs.Codec
	payload   []byte
	ticks     uint32
	perSecond float64
}

// Silence is a frame of AAC in which both channels are silent.
const Silence = "\x21\x10\x04\x60\x8c\x1c"

var fillers = map[Kind]filler{
	Audio: {"mp4a.40.2", &codecs.MPEG4Audio{Config: mpeg4audio.AudioSpecificConfig{Type: mpeg4audio.ObjectTypeAACLC, SampleRate: SoundRate, ChannelConfig: 2}},
		[]byte(Silence), 1024, 1 / soundFrame},
	// A dark key frame of 320 by 180, from x264. It claims 30 frames a second, because ffmpeg
	// takes frames that come sooner than their rate says for a jump in time.
	Video: {"avc1.64000d", &codecs.H264{
		SPS: []byte("\x67\x64\x00\x0d\xac\xb4\x0a\x0c\xfc\xf8\x08\x80\x00\x00\x03\x00\x80\x00\x00\x1e\x07\x8a\x15\x50"),
		PPS: []byte("\x68\xef\x06\xf2\xc0"),
	},
		[]byte("\x00\x00\x00\x3d\x65\x88\x84\x09\xff\xd2\x78\x1e\xef\xa4\xf3\x28\xd1\x9a\xfb\xba\x99\x7b\xbe\xd4\x8e\x56\xcc\x42\x4c\x73\x40\xb0\xdc\x82" +
			"\x05\x8c\x11\x20\x40\x00\x04\x3c\x0c\x2d\xee\x0f\xc8\xd0\x03\x25\x9c\x01\x12\x00\x00\x35\x83\xf3\xed\xa2\x8a\x55\xc6\x81\xe9"), pictureTicks / 10, 10},
}

func (f filler) samples(seconds float64) []*fmp4.Sample {
	samples := make([]*fmp4.Sample, 1+int(seconds*f.perSecond-0.01))
	for i := range samples {
		samples[i] = &fmp4.Sample{Duration: f.ticks, Payload: f.payload}
	}
	return samples
}
