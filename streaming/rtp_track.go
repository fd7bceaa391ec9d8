package streaming

import (
	"bytes"
	"cmp"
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
	"github.com/bluenviron/mediacommon/v2/pkg/formats/mp4/codecs"
	"github.com/pion/rtp"

	"cmmail/internal/media/rendition"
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

	unloaded int     // the first segment that is still to be loaded
	at       float64 // the time up to which all has been sent
	units    []unit  // that are loaded and not yet sent
}

// A unit is what goes out under one timestamp: a frame of video, or a few of sound. One to a
// packet, their headers would cost nearly as much as the lowest rendition.
type unit struct {
	parts      [][]byte
	bytes      int64 // on the wire
	start, end float64
	send       float64 // when it is due to be sent, on the same clock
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

func (t *rtpTrack) finished() bool { return len(t.units) == 0 && t.unloaded == t.Count() }

func (t *rtpTrack) seek(seconds float64) {
	t.at, t.units, t.unloaded = seconds, nil, t.At(seconds)
	if end := t.Start(t.Count()); seconds >= end {
		t.at, t.unloaded = end, t.Count()
	}
}

// load takes the next segment, in any rendition: decoders find its parameters in the stream.
func (t *rtpTrack) load(header, segment []byte) error {
	codec, _, headerErr := rendition.ParseInit(header)
	samples, _, err := rendition.ParseSegment(segment)
	if err := cmp.Or(headerErr, err); err != nil {
		return err
	}
	video, isVideo := codec.(*codecs.H264)
	u := unit{end: t.Start(t.unloaded)}
	for i, sample := range samples {
		if u.parts == nil {
			u.start = u.end
		}
		if u.end += float64(sample.Duration) / float64(t.Timescale); isVideo {
			var frame h264.AVCC
			if err := frame.Unmarshal(sample.Payload); err != nil {
				return err
			}
			if u.parts = frame; h264.IsRandomAccess(frame) && !bytes.Equal(frame[0], video.SPS) {
				u.parts = slices.Concat([][]byte{video.SPS, video.PPS}, frame)
			}
		} else if u.end > t.at+0.01 { // or a seek has passed it
			u.parts = append(u.parts, sample.Payload)
		}
		if u.parts != nil && (isVideo || len(u.parts) == 4 || i == len(samples)-1) {
			if !isVideo && len(t.units) == 0 {
				// After a seek, GStreamer ends the stream unless this is the time in RTP-Info.
				u.start = t.at
			}
			size := len(slices.Concat(u.parts...))
			u.bytes = int64(size + (1+size/maxPacket)*(headers+14))
			t.units, u = append(t.units, u), unit{end: u.end}
		}
	}
	t.unloaded++
	return nil
}

// timestamp returns the RTP time of a moment in the media, whose time 0 plays at zero.
func (t *rtpTrack) timestamp(zero time.Time, seconds float64) uint32 {
	return t.offset + uint32(int64(math.Round(zero.Sub(t.began).Seconds()*t.clock))+int64(math.Round(seconds*t.clock)))
}

// packets takes the next unit.
func (t *rtpTrack) packets(zero time.Time) ([]*rtp.Packet, error) {
	u := t.units[0]
	t.units, t.at = t.units[1:], u.end
	packets, err := t.encode(u.parts)
	for _, packet := range packets {
		packet.Timestamp += t.timestamp(zero, u.start)
		packet.SequenceNumber = t.sequence
		t.sequence++
	}
	return packets, err
}
