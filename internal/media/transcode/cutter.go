package transcode

import (
	"bufio"
	"bytes"
	"cmp"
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

// maxBox is far above any fragment that the rates allow.
const maxBox = 16 << 20

// A cutter turns ffmpeg's fMP4 stream into one rendition's pieces. It keeps only the
// samples and the codec's settings and writes the boxes anew, so the timestamps are
// exactly the track's, and no tag of the source, such as a location, can get through.
type cutter struct {
	track     *rendition.Track
	rendition *rendition.Rendition
	// emit takes each piece with its number: 0 for the initialisation section, and
	// then one more than the segment's.
	emit func(number int, piece rendition.Piece, data []byte) error

	// delay is the silence that sound opens with, in seconds.
	delay float64

	priming int // samples still to drop
	taken   int
	samples []*fmp4.Sample // of the open segment
}

func (c *cutter) read(stream io.Reader) error {
	var boxes bytes.Buffer
	for r := bufio.NewReader(stream); c.taken < c.track.Samples; {
		head, err := r.Peek(8)
		if err != nil {
			return nil // finished tells, once ffmpeg has had its say
		}
		size, kind := int64(binary.BigEndian.Uint32(head)), string(head[4:])
		if size < 8 || int64(boxes.Len())+size > maxBox {
			return fmt.Errorf("ffmpeg wrote a %q box of %d bytes", kind, size)
		}
		if _, err := io.CopyN(&boxes, r, size); err != nil {
			return nil
		}
		switch kind {
		case "moov":
			err = c.begin(boxes.Bytes())
		case "mdat":
			err = c.add(boxes.Bytes())
		default:
			continue
		}
		if err != nil {
			return err
		}
		boxes = bytes.Buffer{} // samples still point into the old one
	}
	return nil
}

// finished reports a rendition that ended early.
func (c *cutter) finished() error {
	if c.taken < c.track.Samples {
		return &refusal{damaged, fmt.Sprintf("(%s has %d of %d samples)", c.rendition.Name, c.taken, c.track.Samples)}
	}
	return nil
}

func (c *cutter) begin(header []byte) error {
	var given fmp4.Init
	if err := given.Unmarshal(bytes.NewReader(header)); err != nil {
		return &refusal{damaged, fmt.Sprintf("(%s has no samples: %v)", c.rendition.Name, err)}
	}
	piece := rendition.Piece{Of: c.rendition.Name}
	switch codec := given.Tracks[0].Codec.(type) {
	case *codecs.H264:
		piece.Codec = fmt.Sprintf("avc1.%.3x", codec.SPS[min(1, len(codec.SPS)):])
	case *codecs.MPEG4Audio:
		piece.Codec = fmt.Sprintf("mp4a.40.%d", codec.Config.Type)
	default:
		return errors.New("ffmpeg wrote another codec than it was asked for")
	}
	rate := uint32(c.rendition.Rate)
	var out seekablebuffer.Buffer
	init := fmp4.Init{Tracks: []*fmp4.InitTrack{{ID: 1, TimeScale: uint32(c.track.Timescale), AvgBitrate: rate, MaxBitrate: rate, Codec: given.Tracks[0].Codec}}}
	if err := init.Marshal(&out); err != nil {
		return err
	}
	err := c.emit(0, piece, out.Bytes())
	if c.track.Kind == rendition.Audio {
		for range int(math.Round(c.delay * c.track.SampleRate())) {
			err = cmp.Or(err, c.take(&fmp4.Sample{Payload: []byte(rendition.Silence)}))
		}
		c.priming = 1 // ffmpeg's AAC encoder opens with a frame from before its input
	}
	return err
}

func (c *cutter) add(fragment []byte) error {
	var parts fmp4.Parts
	if err := parts.Unmarshal(fragment); err != nil {
		return err
	}
	for _, part := range parts {
		for _, track := range part.Tracks {
			for _, sample := range track.Samples {
				if err := c.take(sample); err != nil {
					return err
				}
			}
		}
	}
	return nil
}

func (c *cutter) take(given *fmp4.Sample) error {
	t := c.track
	if c.priming--; c.priming >= 0 || c.taken == t.Samples {
		return nil
	}
	sample := &fmp4.Sample{Duration: uint32(t.SampleTicks), Payload: given.Payload}
	if t.Kind == rendition.Video {
		if err := tidyFrame(sample); err != nil {
			return err
		}
	}
	if len(c.samples) == 0 && sample.IsNonSyncSample {
		return fmt.Errorf("ffmpeg did not open segment %d of %s with a key frame", c.taken/t.PerSegment, c.rendition.Name)
	}
	if c.samples, c.taken = append(c.samples, sample), c.taken+1; len(c.samples) < t.PerSegment && c.taken < t.Samples {
		return nil
	}
	first := c.taken - len(c.samples)
	number := first/t.PerSegment + 1
	segment := fmp4.Part{SequenceNumber: uint32(number), Tracks: []*fmp4.PartTrack{{ID: 1, BaseTime: uint64(first) * uint64(t.SampleTicks), Samples: c.samples}}}
	c.samples = nil
	var out seekablebuffer.Buffer
	if err := segment.Marshal(&out); err != nil {
		return err
	}
	return c.emit(number, rendition.Piece{Of: c.rendition.Name}, out.Bytes())
}

// tidyFrame drops the notes in a frame, the encoder's and any from the source. It also
// marks a key frame: the fMP4 reader misses the flags that ffmpeg gives a first sample.
func tidyFrame(frame *fmp4.Sample) (err error) {
	var units h264.AVCC
	if err := units.Unmarshal(frame.Payload); err != nil {
		return err
	}
	units = slices.DeleteFunc(units, func(unit []byte) bool { return len(unit) == 0 || h264.NALUType(unit[0]&0x1f) == h264.NALUTypeSEI })
	frame.IsNonSyncSample = !h264.IsRandomAccess(units)
	frame.Payload, err = units.Marshal()
	return err
}

// readLevels turns 16-bit stereo into the peaks that [rendition.Levels] describes.
func readLevels(stream io.Reader, delay, duration float64) []byte {
	levels := make([]byte, int(math.Ceil(duration*rendition.LevelRate)))
	r, window := bufio.NewReader(stream), make([]byte, 4*levelSamples/rendition.LevelRate)
	for i := int(math.Round(delay * rendition.LevelRate)); i < len(levels); i++ {
		n, _ := io.ReadFull(r, window) // what is missing stays silent
		peak := 0
		for sample := range slices.Chunk(window[:n&^1], 2) {
			value := int(int16(binary.LittleEndian.Uint16(sample)))
			peak = max(peak, value, -value)
		}
		levels[i] = byte(min(255, peak>>7))
	}
	return levels
}
