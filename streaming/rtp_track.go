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

	parameters [][]byte       // of H.264, which go before each key frame
	at         float64        // the time of the next sample
	unloaded   int            // the first segment that is still to be loaded
	samples    []*fmp4.Sample // from that time to the end of its segment
}

// describe sets the track up by the initialisation section of its likely first rendition.
func (t *rtpTrack) describe(header []byte) error {
	const payload = maxPacket - 12
	t.sequence, t.offset, t.began = uint16(rand.Uint32()), rand.Uint32(), time.Now()
	codec, _, err := rendition.ParseInit(header)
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

func (t *rtpTrack) finished() bool { return len(t.samples) == 0 && t.unloaded == t.Count() }

func (t *rtpTrack) seek(seconds float64) {
	t.at, t.samples, t.unloaded = seconds, nil, t.At(seconds)
	if end := t.Start(t.Count()); seconds >= end {
		t.at, t.unloaded = end, t.Count()
	}
}

// load takes the next segment, in any rendition: decoders find its parameters in the stream.
func (t *rtpTrack) load(header, segment []byte) error {
	codec, _, err := rendition.ParseInit(header)
	if err != nil {
		return err
	}
	if video, ok := codec.(*codecs.H264); ok {
		t.parameters = [][]byte{video.SPS, video.PPS}
	}
	if t.samples, _, err = rendition.ParseSegment(segment); err != nil {
		return err
	}
	sought := t.at
	t.at, t.unloaded = t.Start(t.unloaded), t.unloaded+1
	for t.Kind == rendition.Audio && len(t.samples) > 0 && t.at < sought-0.01 {
		t.take()
	}
	return nil
}

func (t *rtpTrack) take() (payload []byte) {
	payload, t.at = t.samples[0].Payload, t.at+float64(t.samples[0].Duration)/float64(t.Timescale)
	t.samples = t.samples[1:]
	return payload
}

// timestamp returns the RTP time of a moment in the media, whose time 0 plays at zero.
func (t *rtpTrack) timestamp(zero time.Time, seconds float64) uint32 {
	return t.offset + uint32(int64(math.Round(zero.Sub(t.began).Seconds()*t.clock))+int64(math.Round(seconds*t.clock)))
}

// packets takes the next frame of video, or the next few of sound: one to a packet, their
// headers would cost nearly as much as the lowest rendition.
func (t *rtpTrack) packets(zero time.Time) ([]*rtp.Packet, error) {
	var units h264.AVCC // or frames of sound
	timestamp := t.timestamp(zero, t.at)
	if t.Kind == rendition.Audio {
		for range min(4, len(t.samples)) {
			units = append(units, t.take())
		}
	} else if err := units.Unmarshal(t.take()); err != nil {
		return nil, err
	} else if h264.IsRandomAccess(units) && !bytes.Equal(units[0], t.parameters[0]) {
		units = slices.Concat(t.parameters, units)
	}
	packets, err := t.encode(units)
	for _, packet := range packets {
		packet.Timestamp += timestamp
		packet.SequenceNumber = t.sequence
		t.sequence++
	}
	return packets, err
}
