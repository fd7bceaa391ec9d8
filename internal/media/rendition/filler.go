package rendition

import (
	"github.com/bluenviron/mediacommon/v2/pkg/codecs/mpeg4audio"
	"github.com/bluenviron/mediacommon/v2/pkg/formats/fmp4"
	"github.com/bluenviron/mediacommon/v2/pkg/formats/mp4/codecs"
)

// Silence is a frame of AAC in which both channels are silent.
const Silence = "\x21\x10\x04\x60\x8c\x1c"

// aacCodec is the codec of all sound, as RFC 6381 writes it.
const aacCodec = "mp4a.40.2"

// These make up a dark key frame of 320 by 180, from x264. Its parameters claim 30 frames a second,
// because ffmpeg takes frames that come sooner than their rate says for a jump in time.
const (
	darkSPS   = "\x67\x64\x00\x0d\xac\xb4\x0a\x0c\xfc\xf8\x08\x80\x00\x00\x03\x00\x80\x00\x00\x1e\x07\x8a\x15\x50"
	darkPPS   = "\x68\xef\x06\xf2\xc0"
	darkFrame = "\x00\x00\x00\x3d\x65\x88\x84\x09\xff\xd2\x78\x1e\xef\xa4\xf3\x28\xd1" +
		"\x9a\xfb\xba\x99\x7b\xbe\xd4\x8e\x56\xcc\x42\x4c\x73\x40\xb0\xdc\x82" +
		"\x05\x8c\x11\x20\x40\x00\x04\x3c\x0c\x2d\xee\x0f\xc8\xd0\x03\x25\x9c" +
		"\x01\x12\x00\x00\x35\x83\xf3\xed\xa2\x8a\x55\xc6\x81\xe9"
	darkFramesPerSecond = 10
)

const (
	// fillerSegmentLength is in seconds.
	fillerSegmentLength = 90 * soundFrameLength
	// fillerSegmentBytes is an estimate for the scheduler.
	fillerSegmentBytes = 1500
)

// A filler is one sample, which is repeated where a clip lacks a track.
type filler struct {
	codecName string
	codec     codecs.Codec
	payload   []byte
	ticks     uint32
	perSecond float64
}

var fillers = map[Kind]filler{
	Audio: {
		codecName: aacCodec,
		codec: &codecs.MPEG4Audio{Config: mpeg4audio.AudioSpecificConfig{
			Type:          mpeg4audio.ObjectTypeAACLC,
			SampleRate:    SoundRate,
			ChannelConfig: 2,
		}},
		payload:   []byte(Silence),
		ticks:     soundFrameSamples,
		perSecond: 1 / soundFrameLength,
	},
	Video: {
		codecName: "avc1.64000d",
		codec:     &codecs.H264{SPS: []byte(darkSPS), PPS: []byte(darkPPS)},
		payload:   []byte(darkFrame),
		ticks:     videoTimescale / darkFramesPerSecond,
		perSecond: darkFramesPerSecond,
	},
}

// samples returns enough samples to cover some seconds.
func (f filler) samples(seconds float64) []*fmp4.Sample {
	// This keeps a whole number of samples from being rounded up to one more.
	const rounding = 0.01
	samples := make([]*fmp4.Sample, 1+int(seconds*f.perSecond-rounding))
	for i := range samples {
		samples[i] = &fmp4.Sample{Duration: f.ticks, Payload: f.payload}
	}
	return samples
}

// fillerTrack returns a track of silence or of a dark picture, from begin to end in seconds.
func fillerTrack(kind Kind, begin, end float64) *Track {
	r := &Rendition{Codec: fillers[kind].codecName}
	t := &Track{Kind: kind, Renditions: []*Rendition{r}}
	for at := begin; at < end-tolerance; at += fillerSegmentLength {
		t.bounds = append(t.bounds, at)
		r.Segments = append(r.Segments, Place{Size: fillerSegmentBytes, filler: true})
	}
	t.bounds = append(t.bounds, end)
	return t
}
