package rendition

import (
	"bytes"
	"errors"
	"fmt"
	"math"
	"reflect"
	"slices"

	"github.com/bluenviron/mediacommon/v2/pkg/codecs/h264"
	"github.com/bluenviron/mediacommon/v2/pkg/formats/fmp4"
	"github.com/bluenviron/mediacommon/v2/pkg/formats/fmp4/seekablebuffer"
	"github.com/bluenviron/mediacommon/v2/pkg/formats/mp4/codecs"

	"cmmail/storage"
)

const (
	// videoTimescale is the ticks in a second of a spliced picture.
	videoTimescale = 90_000
	// leadInLength is just under a millisecond. See [cut.retime].
	leadInLength = 80.0 / videoTimescale
	// afterLeadIn is when the first frame that is shown follows the start of a lead-in. Any sooner,
	// and players would drop it with the lead-in.
	afterLeadIn = 1.4 * leadInLength
)

// A cut is one segment of a spliced set: what is kept of a source's segment, and where that goes.
// Times are in seconds.
type cut struct {
	kind   Kind
	number int // of the segment, in the spliced track

	// link opens the source, if that is other media of this store.
	link          *storage.Link
	init, segment Place

	begin, end float64 // of the whole clip, in the source
	shift      float64 // from the source's time to the timeline's
	from, to   float64 // of this segment, on the timeline
	// beforeLeadIn is set if the next segment opens with a lead-in.
	beforeLeadIn bool
}

// A sourceReader returns a piece of a cut's source.
type sourceReader func(Place) ([]byte, error)

// splicedTimescale returns the ticks in a second of a spliced track.
func splicedTimescale(kind Kind) int {
	if kind == Video {
		return videoTimescale
	}
	return SoundRate
}

// tick converts seconds to the spliced track's ticks.
func (c *cut) tick(seconds float64) int64 {
	return int64(math.Round(seconds * float64(splicedTimescale(c.kind))))
}

// writeInit returns the cut's initialisation section.
func (c *cut) writeInit(read sourceReader) ([]byte, error) {
	codec, _, err := c.sourceCodec(read)
	if err != nil {
		return nil, err
	}
	track := &fmp4.InitTrack{ID: 1, TimeScale: uint32(splicedTimescale(c.kind)), Codec: codec}
	init := fmp4.Init{Tracks: []*fmp4.InitTrack{track}}

	var out seekablebuffer.Buffer
	if err := init.Marshal(&out); err != nil {
		return nil, fmt.Errorf("writing a spliced initialisation section: %w", err)
	}
	return out.Bytes(), nil
}

// writeSegment returns the cut's segment.
func (c *cut) writeSegment(read sourceReader) ([]byte, error) {
	codec, timescale, err := c.sourceCodec(read)
	if err != nil {
		return nil, err
	}
	samples, start, err := c.sourceSamples(read, timescale)
	if err != nil {
		return nil, err
	}

	samples = c.retime(samples, start, float64(timescale))
	if video, isVideo := codec.(*codecs.H264); isVideo {
		if err := prependParameters(samples[0], video); err != nil {
			return nil, err
		}
	}

	track := &fmp4.PartTrack{ID: 1, BaseTime: uint64(c.tick(c.from)), Samples: samples}
	part := fmp4.Part{SequenceNumber: uint32(c.number + 1), Tracks: []*fmp4.PartTrack{track}}
	var out seekablebuffer.Buffer
	if err := part.Marshal(&out); err != nil {
		return nil, fmt.Errorf("writing a spliced segment: %w", err)
	}
	return out.Bytes(), nil
}

// sourceCodec returns the codec and the timescale of the cut's source.
func (c *cut) sourceCodec(read sourceReader) (codecs.Codec, uint32, error) {
	usual := fillers[c.kind].codec
	if c.segment.filler {
		return usual, uint32(splicedTimescale(c.kind)), nil
	}
	data, err := read(c.init)
	if err != nil {
		return nil, 0, err
	}
	codec, timescale, err := ParseInit(data)
	if err != nil {
		return nil, 0, err
	}
	if reflect.TypeOf(codec) != reflect.TypeOf(usual) {
		return nil, 0, errors.New("quoted media is neither H.264 nor AAC")
	}
	return codec, timescale, nil
}

// sourceSamples returns the samples of the source's segment, and the second at which they start.
func (c *cut) sourceSamples(read sourceReader, timescale uint32) ([]*fmp4.Sample, float64, error) {
	if c.segment.filler {
		return fillers[c.kind].samples(c.to - c.from), max(c.begin, c.from-c.shift), nil
	}
	data, err := read(c.segment)
	if err != nil {
		return nil, 0, err
	}
	samples, startTick, err := ParseSegment(data)
	if err != nil {
		return nil, 0, err
	}
	return samples, float64(startTick) / float64(timescale), nil
}

// prependParameters puts a codec's parameters into a key frame, because some players read only a
// playlist's first initialisation section.
func prependParameters(frame *fmp4.Sample, codec *codecs.H264) error {
	parameters, err := h264.AVCC{codec.SPS, codec.PPS}.Marshal()
	if err != nil {
		return fmt.Errorf("writing the picture's parameters: %w", err)
	}
	if !bytes.HasPrefix(frame.Payload, parameters) {
		frame.Payload = slices.Concat(parameters, frame.Payload)
	}
	return nil
}

// retime keeps the samples of the clip, and sets their durations to fill the cut's time exactly.
// The samples begin at start in the source, and their durations are in its timescale.
//
// A clip may begin between two key frames, and is not encoded again. So the frames from the key
// frame on are kept as a lead-in, of one tick each. Players decode those frames, and then drop them
// because they follow the frame before by less than a millisecond. To make that so, the segment
// before ends a little early, and holds its last frame back until its own last tick.
func (c *cut) retime(samples []*fmp4.Sample, start, timescale float64) []*fmp4.Sample {
	var kept []*fmp4.Sample
	var ticks []int64 // at which the kept samples start
	shown := 0
	end := start
	for i, sample := range samples {
		start = end
		end = start + float64(sample.Duration)/timescale
		if start >= c.end-tolerance && shown > 0 {
			break
		}
		// At least one sample is shown, even if all lie before the clip.
		lastChance := i == len(samples)-1 && shown == 0
		beforeClip := end <= c.begin+tolerance && !lastChance
		if beforeClip && c.kind == Audio {
			continue
		}

		switch {
		case beforeClip || len(kept) == 0:
			ticks = append(ticks, c.tick(c.from)+int64(len(kept)))
		case shown == 0:
			ticks = append(ticks, c.tick(c.from+afterLeadIn))
		default:
			ticks = append(ticks, max(ticks[len(ticks)-1]+1, c.tick(start+c.shift)))
		}
		kept = append(kept, sample)
		if !beforeClip {
			shown++
		}
	}

	if c.beforeLeadIn && shown > 1 {
		last := len(ticks) - 1
		ticks[last] = max(ticks[last], c.tick(c.to)-1)
	}
	ticks = append(ticks, c.tick(c.to))
	for i, sample := range kept {
		sample.Duration = uint32(max(1, ticks[i+1]-ticks[i]))
	}
	return kept
}
