package rendition

import (
	"bytes"
	"errors"
	"fmt"

	"github.com/bluenviron/mediacommon/v2/pkg/formats/fmp4"
	"github.com/bluenviron/mediacommon/v2/pkg/formats/mp4/codecs"
)

// ParseInit returns the codec and the timescale in an initialisation section.
func ParseInit(data []byte) (codecs.Codec, uint32, error) {
	var init fmp4.Init
	if err := init.Unmarshal(bytes.NewReader(data)); err != nil {
		return nil, 0, fmt.Errorf("parsing an initialisation section: %w", err)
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
		return nil, 0, fmt.Errorf("parsing a segment: %w", err)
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
