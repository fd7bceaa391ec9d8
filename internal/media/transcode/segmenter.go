package transcode

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math"
	"slices"

	"github.com/bluenviron/mediacommon/v2/pkg/codecs/h264"
	"github.com/bluenviron/mediacommon/v2/pkg/formats/fmp4"
	"github.com/bluenviron/mediacommon/v2/pkg/formats/fmp4/seekablebuffer"
	"github.com/bluenviron/mediacommon/v2/pkg/formats/mp4/codecs"

	"cmmail/internal/media/rendition"
)

const (
	// maxFragmentSize is in bytes, and far above what the bit rates allow.
	maxFragmentSize = 16 << 20
	// boxHeaderSize covers the size and the type of an MP4 box.
	boxHeaderSize = 8
	// initSection is the number of a rendition's initialization section. Its segments are numbered from 1.
	initSection = 0
)

// A segmenter cuts ffmpeg's fragmented MP4 stream into the pieces of one rendition.
//
// It keeps only the samples and the codec's settings, and writes the boxes anew. The timestamps are therefore exactly
// those of the track, and no metadata of the source, such as a location, can get through.
type segmenter struct {
	track     *rendition.Track
	rendition *rendition.Rendition
	// delay is how many seconds of silence an audio rendition starts with.
	delay float64
	// emit receives each piece with its number, in order.
	emit func(number int, piece rendition.Piece, data []byte) error

	skip    int            // how many samples are still to be dropped
	taken   int            // how many samples the rendition has so far
	pending []*fmp4.Sample // the samples of the unfinished segment
}

// read reads the stream until the track is complete. A stream that ends early is no error here, because ffmpeg's
// exit status explains it better. Call checkComplete afterwards.
func (s *segmenter) read(stream io.Reader) error {
	r := bufio.NewReader(stream)
	var boxes bytes.Buffer
	for s.taken < s.track.Samples {
		header, err := r.Peek(boxHeaderSize)
		if err != nil {
			return nil
		}
		size := int64(binary.BigEndian.Uint32(header))
		kind := string(header[4:])
		if size < boxHeaderSize || int64(boxes.Len())+size > maxFragmentSize {
			return fmt.Errorf("ffmpeg wrote a %q box of %d bytes", kind, size)
		}
		if _, err := io.CopyN(&boxes, r, size); err != nil {
			return nil
		}

		// The header of the stream ends with its moov box, and each fragment with its mdat box.
		switch kind {
		case "moov":
			err = s.addHeader(boxes.Bytes())
		case "mdat":
			err = s.addFragment(boxes.Bytes())
		default:
			continue
		}
		if err != nil {
			return err
		}
		boxes = bytes.Buffer{} // The old buffer cannot be reused, since pending samples point into it.
	}
	return nil
}

// checkComplete refuses the file if the rendition has ended early.
func (s *segmenter) checkComplete() error {
	if s.taken < s.track.Samples {
		detail := fmt.Sprintf("(%s has %d of %d samples)", s.rendition.Name, s.taken, s.track.Samples)
		return &refusal{reason: reasonDamaged, detail: detail}
	}
	return nil
}

// addHeader emits the initialization section, and pads audio that starts late.
func (s *segmenter) addHeader(boxes []byte) error {
	var header fmp4.Init
	if err := header.Unmarshal(bytes.NewReader(boxes)); err != nil {
		return &refusal{reason: reasonDamaged, detail: fmt.Sprintf("(%s has no samples: %v)", s.rendition.Name, err)}
	}
	if err := s.emitInit(header.Tracks[0].Codec); err != nil {
		return err
	}
	if s.track.Kind != rendition.Audio {
		return nil
	}

	silentFrames := int(math.Round(s.delay * s.track.SampleRate()))
	for range silentFrames {
		if err := s.addSample([]byte(rendition.Silence)); err != nil {
			return err
		}
	}
	s.skip = 1 // ffmpeg's AAC encoder starts with a priming frame, which precedes its input.
	return nil
}

func (s *segmenter) emitInit(codec codecs.Codec) error {
	name, err := codecName(codec)
	if err != nil {
		return err
	}
	section := fmp4.Init{Tracks: []*fmp4.InitTrack{{
		ID:         1,
		TimeScale:  uint32(s.track.Timescale),
		AvgBitrate: uint32(s.rendition.Rate),
		MaxBitrate: uint32(s.rendition.Rate),
		Codec:      codec,
	}}}
	var out seekablebuffer.Buffer
	if err := section.Marshal(&out); err != nil {
		return fmt.Errorf("writing the initialization section of %s: %w", s.rendition.Name, err)
	}
	return s.emit(initSection, rendition.Piece{Of: s.rendition.Name, Codec: name}, out.Bytes())
}

// codecName returns the name of a codec in the form of RFC 6381, which playlists and browsers use.
func codecName(codec codecs.Codec) (string, error) {
	switch codec := codec.(type) {
	case *codecs.H264:
		// The three bytes after the NAL header are the profile, the constraint flags and the level.
		return fmt.Sprintf("avc1.%.3x", codec.SPS[min(1, len(codec.SPS)):]), nil
	case *codecs.MPEG4Audio:
		return fmt.Sprintf("mp4a.40.%d", codec.Config.Type), nil
	}
	return "", errors.New("ffmpeg wrote another codec than it was asked for")
}

func (s *segmenter) addFragment(boxes []byte) error {
	var parts fmp4.Parts
	if err := parts.Unmarshal(boxes); err != nil {
		return fmt.Errorf("reading a fragment of %s: %w", s.rendition.Name, err)
	}
	for _, part := range parts {
		for _, track := range part.Tracks {
			for _, sample := range track.Samples {
				if err := s.addSample(sample.Payload); err != nil {
					return err
				}
			}
		}
	}
	return nil
}

// addSample adds one frame of audio or video, and emits the segment if that completes it.
func (s *segmenter) addSample(payload []byte) error {
	if s.skip > 0 {
		s.skip--
		return nil
	}
	if s.taken == s.track.Samples {
		return nil // It is part of the overrun.
	}

	sample := &fmp4.Sample{Duration: uint32(s.track.SampleTicks), Payload: payload}
	if s.track.Kind == rendition.Video {
		if err := cleanFrame(sample); err != nil {
			return fmt.Errorf("reading a frame of %s: %w", s.rendition.Name, err)
		}
	}
	if len(s.pending) == 0 && sample.IsNonSyncSample {
		segment := s.taken / s.track.PerSegment
		return fmt.Errorf("ffmpeg did not open segment %d of %s with a key frame", segment, s.rendition.Name)
	}
	s.pending = append(s.pending, sample)
	s.taken++

	if len(s.pending) < s.track.PerSegment && s.taken < s.track.Samples {
		return nil
	}
	return s.emitSegment()
}

func (s *segmenter) emitSegment() error {
	firstSample := s.taken - len(s.pending)
	number := firstSample/s.track.PerSegment + 1
	segment := fmp4.Part{
		SequenceNumber: uint32(number),
		Tracks: []*fmp4.PartTrack{{
			ID:       1,
			BaseTime: uint64(firstSample) * uint64(s.track.SampleTicks),
			Samples:  s.pending,
		}},
	}
	s.pending = nil

	var out seekablebuffer.Buffer
	if err := segment.Marshal(&out); err != nil {
		return fmt.Errorf("writing a segment of %s: %w", s.rendition.Name, err)
	}
	return s.emit(number, rendition.Piece{Of: s.rendition.Name}, out.Bytes())
}

// cleanFrame drops the SEI messages of an H.264 frame, which hold the encoder's settings and metadata of the source.
// It also works out whether the frame is a key frame, because the fMP4 reader misses the flags that ffmpeg gives to
// the first sample of a fragment.
func cleanFrame(frame *fmp4.Sample) error {
	var units h264.AVCC
	if err := units.Unmarshal(frame.Payload); err != nil {
		return err
	}
	units = slices.DeleteFunc(units, func(unit []byte) bool {
		return len(unit) == 0 || h264.NALUType(unit[0]&0x1f) == h264.NALUTypeSEI
	})

	payload, err := units.Marshal()
	if err != nil {
		return err
	}
	frame.Payload = payload
	frame.IsNonSyncSample = !h264.IsRandomAccess(units)
	return nil
}
