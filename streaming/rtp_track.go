package streaming

import (
	"bytes"
	"errors"
	"math"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/bluenviron/gortsplib/v5/pkg/description"
	"github.com/bluenviron/gortsplib/v5/pkg/format"
	"github.com/bluenviron/gortsplib/v5/pkg/format/rtph264"
	"github.com/bluenviron/gortsplib/v5/pkg/format/rtpmpeg4audio"
	"github.com/bluenviron/mediacommon/v2/pkg/codecs/h264"
	"github.com/bluenviron/mediacommon/v2/pkg/formats/fmp4"
	"github.com/bluenviron/mediacommon/v2/pkg/formats/mp4/codecs"
	"github.com/pion/rtp"

	"cmmail/internal/rendition"
)

// An rtpTrack turns one track's segments into RTP packets.
type rtpTrack struct {
	*rendition.Track
	media  *description.Media
	encode func(units [][]byte) ([]*rtp.Packet, error)
	clock  float64 // ticks in a second
	// RFC 3550 §5.1 wants the first sequence number and timestamp to be random.
	sequence uint16
	offset   uint32
	began    time.Time
	source   uint32 // known once a packet is sent

	rendition  string
	parameters [][]byte       // of H.264, which go before each key frame
	next       int            // sample to send
	samples    []*fmp4.Sample // from next to the end of its segment; empty until that is loaded
}

func codecOf(header []byte) (codecs.Codec, error) {
	var init fmp4.Init
	if err := init.Unmarshal(bytes.NewReader(header)); err != nil {
		return nil, err
	}
	return init.Tracks[0].Codec, nil
}

// describe sets the track up by the initialisation section of its likely first rendition.
func (t *rtpTrack) describe(header []byte) error {
	const payload = maxPacket - 12
	t.sequence, t.offset, t.began = uint16(rand.Uint32()), rand.Uint32(), time.Now()
	codec, err := codecOf(header)
	switch codec := codec.(type) {
	case *codecs.H264:
		f := &format.H264{PayloadTyp: 96, PacketizationMode: 1, SPS: codec.SPS, PPS: codec.PPS}
		encoder := &rtph264.Encoder{PayloadType: f.PayloadTyp, PacketizationMode: 1, PayloadMaxSize: payload}
		t.media, t.encode, err = &description.Media{Type: description.MediaTypeVideo, Formats: []format.Format{f}}, encoder.Encode, encoder.Init()
	case *codecs.MPEG4Audio:
		f := &format.MPEG4Audio{PayloadTyp: 97, Config: &codec.Config, SizeLength: 13, IndexLength: 3, IndexDeltaLength: 3}
		encoder := &rtpmpeg4audio.Encoder{PayloadType: f.PayloadTyp, SizeLength: 13, IndexLength: 3, IndexDeltaLength: 3, PayloadMaxSize: payload}
		t.media, t.encode, err = &description.Media{Type: description.MediaTypeAudio, Formats: []format.Format{f}}, encoder.Encode, encoder.Init()
	default:
		return errors.Join(errors.New("a rendition has an unknown codec"), err)
	}
	t.clock = float64(t.media.Formats[0].ClockRate())
	return err
}

// configure switches to another rendition. Decoders find its parameters in the stream.
func (t *rtpTrack) configure(name string, header []byte) error {
	codec, err := codecOf(header)
	if video, ok := codec.(*codecs.H264); ok {
		t.parameters = [][]byte{video.SPS, video.PPS}
	}
	t.rendition = name
	return err
}

func (t *rtpTrack) time() float64 { return float64(t.next) / t.SampleRate() }

func (t *rtpTrack) finished() bool { return t.next >= t.Samples }

func (t *rtpTrack) seek(seconds float64) {
	t.next, t.samples = min(int(math.Ceil(seconds*t.SampleRate()-1e-6)), t.Samples), nil
}

// unloaded returns the first segment that is still to be loaded.
func (t *rtpTrack) unloaded() int {
	if after := t.next + len(t.samples); after < t.Samples {
		return after / t.PerSegment
	}
	return t.Count()
}

func (t *rtpTrack) load(segment []byte) error {
	var parts fmp4.Parts
	if err := parts.Unmarshal(segment); err != nil {
		return err
	}
	t.samples = parts[0].Tracks[0].Samples[t.next%t.PerSegment:]
	return nil
}

// timestamp returns the RTP time of a moment in the media, whose time 0 plays at zero.
func (t *rtpTrack) timestamp(zero time.Time, seconds float64) uint32 {
	return t.offset + uint32(int64(math.Round(zero.Sub(t.began).Seconds()*t.clock))+int64(math.Round(seconds*t.clock)))
}

// packets takes the next frame of video, or the next few of sound: one to a packet, their
// headers would cost nearly as much as the lowest rendition.
func (t *rtpTrack) packets(zero time.Time) ([]*rtp.Packet, error) {
	var units h264.AVCC // or frames of sound
	taken := 1
	if t.Kind == rendition.Audio {
		taken = min(4, len(t.samples))
		for _, sample := range t.samples[:taken] {
			units = append(units, sample.Payload)
		}
	} else {
		if err := units.Unmarshal(t.samples[0].Payload); err != nil {
			return nil, err
		} else if !t.samples[0].IsNonSyncSample {
			units = slices.Concat(t.parameters, units)
		}
	}
	packets, err := t.encode(units)
	for _, packet := range packets {
		packet.Timestamp += t.timestamp(zero, t.time())
		packet.SequenceNumber = t.sequence
		t.sequence++
	}
	t.next, t.samples = t.next+taken, t.samples[taken:]
	return packets, err
}
