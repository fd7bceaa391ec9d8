package rtsp

import (
	"bytes"
	"errors"
	"fmt"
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

	"cmmail/internal/media/rendition"
)

const (
	videoPayloadType = 96
	audioPayloadType = 97
	maxPayloadBytes  = maxPacketBytes - rtpHeaderBytes
	// packetOverhead is what each packet adds to a unit. Two bytes are the payload format's header.
	packetOverhead = transportHeaderBytes + rtpHeaderBytes + 2

	// audioFramesPerUnit share a packet. With one frame to a packet, the headers would cost nearly
	// as much as the lowest rendition.
	audioFramesPerUnit = 4
	// seekTolerance is how far, in seconds, a frame of sound must reach past a seek to be sent.
	seekTolerance = 0.01
)

// A track turns the segments of one track into RTP packets.
type track struct {
	*rendition.Track
	media     *description.Media
	encode    func(parts [][]byte) ([]*rtp.Packet, error)
	clockRate float64 // in ticks per second

	// The first sequence number and timestamp are random (RFC 3550 §5.1).
	sequence       uint16
	firstTimestamp uint32
	// began is the moment that has firstTimestamp.
	began time.Time
	// ssrc is known once a packet has been sent.
	ssrc uint32

	// nextSegment is the first segment that is still to be loaded.
	nextSegment int
	// sentUntil is the time in the media up to which all has been sent.
	sentUntil float64
	// units are loaded and not yet sent.
	units []unit
}

// A unit is what goes out under one timestamp: a frame of video, or a few frames of sound.
// Its times are seconds in the media.
type unit struct {
	parts      [][]byte
	wireBytes  int64
	start, end float64
	sendAt     float64
}

// describe sets the track up from the initialisation section of one of its renditions.
func (t *track) describe(initSection []byte) error {
	t.sequence = uint16(rand.Uint32())
	t.firstTimestamp = rand.Uint32()
	t.began = time.Now()

	codec, _, err := rendition.ParseInit(initSection)
	if err != nil {
		return err
	}
	switch codec := codec.(type) {
	case *codecs.H264:
		return t.describeVideo(codec)
	case *codecs.MPEG4Audio:
		return t.describeAudio(codec)
	default:
		return errors.New("a rendition has an unknown codec")
	}
}

func (t *track) describeVideo(codec *codecs.H264) error {
	const nonInterleaved = 1 // RFC 6184 §6.3
	t.setFormat(description.MediaTypeVideo, &format.H264{
		PayloadTyp:        videoPayloadType,
		PacketizationMode: nonInterleaved,
		SPS:               codec.SPS,
		PPS:               codec.PPS,
	})
	encoder := &rtph264.Encoder{
		PayloadType:       videoPayloadType,
		PacketizationMode: nonInterleaved,
		PayloadMaxSize:    maxPayloadBytes,
	}
	t.encode = encoder.Encode
	return encoder.Init()
}

func (t *track) describeAudio(codec *codecs.MPEG4Audio) error {
	// These are the widths of the header fields in the mode AAC-hbr (RFC 3640 §3.3.6).
	const sizeBits, indexBits = 13, 3
	t.setFormat(description.MediaTypeAudio, &format.MPEG4Audio{
		PayloadTyp:       audioPayloadType,
		Config:           &codec.Config,
		SizeLength:       sizeBits,
		IndexLength:      indexBits,
		IndexDeltaLength: indexBits,
	})
	encoder := &rtpmpeg4audio.Encoder{
		PayloadType:      audioPayloadType,
		SizeLength:       sizeBits,
		IndexLength:      indexBits,
		IndexDeltaLength: indexBits,
		PayloadMaxSize:   maxPayloadBytes,
	}
	t.encode = encoder.Encode
	return encoder.Init()
}

func (t *track) setFormat(kind description.MediaType, f format.Format) {
	t.media = &description.Media{Type: kind, Formats: []format.Format{f}}
	t.clockRate = float64(f.ClockRate())
}

func (t *track) finished() bool {
	return len(t.units) == 0 && t.nextSegment == t.Count()
}

// nextSendAt returns when the next unit is due, or infinity if none is loaded.
func (t *track) nextSendAt() float64 {
	if len(t.units) == 0 {
		return math.Inf(1)
	}
	return t.units[0].sendAt
}

func (t *track) seek(position float64) {
	t.units = nil
	if end := t.Start(t.Count()); position >= end {
		t.sentUntil = end
		t.nextSegment = t.Count()
		return
	}
	t.sentUntil = position
	t.nextSegment = t.At(position)
}

// keepUnits drops all but the first count units. With none left, the track skips to its next segment.
func (t *track) keepUnits(count int) {
	t.units = t.units[:count]
	if count == 0 && t.nextSegment > t.At(t.sentUntil) {
		t.sentUntil = t.Start(t.nextSegment)
	}
}

// load adds the units of the next segment, which may be of any rendition.
func (t *track) load(initSection, segment []byte) error {
	codec, _, err := rendition.ParseInit(initSection)
	if err != nil {
		return err
	}
	samples, _, err := rendition.ParseSegment(segment)
	if err != nil {
		return err
	}

	if video, isVideo := codec.(*codecs.H264); isVideo {
		if err := t.loadVideo(video, samples); err != nil {
			return err
		}
	} else {
		t.loadAudio(samples)
	}
	t.nextSegment++
	return nil
}

// loadVideo adds a unit for each frame. Each key frame carries the codec's parameters, so that a
// decoder can follow a change of rendition.
func (t *track) loadVideo(codec *codecs.H264, samples []*fmp4.Sample) error {
	start := t.Start(t.nextSegment)
	for _, sample := range samples {
		var frame h264.AVCC
		if err := frame.Unmarshal(sample.Payload); err != nil {
			return fmt.Errorf("reading a video frame: %w", err)
		}
		if h264.IsRandomAccess(frame) && !bytes.Equal(frame[0], codec.SPS) {
			frame = slices.Concat([][]byte{codec.SPS, codec.PPS}, frame)
		}

		end := start + t.lengthOf(sample)
		t.addUnit(frame, start, end)
		start = end
	}
	return nil
}

// loadAudio adds a unit for every few frames. It leaves out the frames that a seek has passed.
func (t *track) loadAudio(samples []*fmp4.Sample) {
	var frames [][]byte
	var start float64
	end := t.Start(t.nextSegment)
	for i, sample := range samples {
		if frames == nil {
			start = end
		}
		end += t.lengthOf(sample)
		if end <= t.sentUntil+seekTolerance {
			continue
		}
		frames = append(frames, sample.Payload)
		if len(frames) < audioFramesPerUnit && i < len(samples)-1 {
			continue
		}

		if len(t.units) == 0 {
			// After a seek, GStreamer ends the stream unless this is the time in RTP-Info.
			start = t.sentUntil
		}
		t.addUnit(frames, start, end)
		frames = nil
	}
}

func (t *track) lengthOf(sample *fmp4.Sample) float64 {
	return float64(sample.Duration) / float64(t.Timescale)
}

func (t *track) addUnit(parts [][]byte, start, end float64) {
	size := 0
	for _, part := range parts {
		size += len(part)
	}
	packets := 1 + size/maxPacketBytes
	wireBytes := int64(size + packets*packetOverhead)
	t.units = append(t.units, unit{parts: parts, wireBytes: wireBytes, start: start, end: end})
}

// timestamp returns the RTP time of a position in the media, whose time 0 plays at zero.
func (t *track) timestamp(zero time.Time, position float64) uint32 {
	ticksAtZero := int64(math.Round(zero.Sub(t.began).Seconds() * t.clockRate))
	ticksIntoMedia := int64(math.Round(position * t.clockRate))
	return t.firstTimestamp + uint32(ticksAtZero+ticksIntoMedia)
}

// takePackets removes the next unit, and returns its packets.
func (t *track) takePackets(zero time.Time) ([]*rtp.Packet, error) {
	next := t.units[0]
	t.units = t.units[1:]
	t.sentUntil = next.end

	packets, err := t.encode(next.parts)
	if err != nil {
		return nil, fmt.Errorf("making RTP packets: %w", err)
	}
	for _, packet := range packets {
		packet.Timestamp += t.timestamp(zero, next.start)
		packet.SequenceNumber = t.sequence
		t.sequence++
	}
	return packets, nil
}
