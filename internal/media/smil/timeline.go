package smil

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"
)

const (
	minDuration = 0.1       // in seconds
	maxDuration = 12 * 3600 // in seconds
	// maxLanes is how many recordings can play at once.
	maxLanes = 4
)

// A Kind is what a source holds. Its content decides that, and not the element that names it.
type Kind string

// The kinds of source.
const (
	Audio   Kind = "audio"
	Video   Kind = "video"
	Picture Kind = "picture"
	Text    Kind = "text"
)

// IsRecording reports whether a source of this kind has a duration of its own.
func (k Kind) IsRecording() bool {
	return k == Audio || k == Video
}

// A Source describes the file that a src attribute names.
type Source struct {
	Kind Kind `json:"kind"`
	// Duration is that of a recording, in seconds.
	Duration float64 `json:"duration_s,omitempty"`
}

// A Timeline says what is shown when and where. Times are in seconds.
type Timeline struct {
	Duration float64 `json:"duration_s"`
	// Shape is the stage's width over its height, or 0 if the document does not say.
	Shape      float64 `json:"shape,omitempty"`
	Background string  `json:"background,omitempty"`
	// Items are sorted by their start.
	Items []Item `json:"items"`
}

// An Item is one appearance of a source.
type Item struct {
	// Source is an index into [Document.Sources].
	Source int     `json:"source"`
	Kind   Kind    `json:"kind"`
	Start  float64 `json:"start_s"`
	End    float64 `json:"end_s"`
	// From is the time within a recording at which the item starts to play it.
	From float64 `json:"from_s,omitempty"`
	// Lane numbers the recordings that play at once. The recordings in one lane never overlap.
	Lane int `json:"lane,omitempty"`
	// Frozen is until when the last frame of a video stays visible after End, or 0 if it does not.
	Frozen float64 `json:"frozen_s,omitempty"`
	// Region is nil for an item that has the whole stage.
	Region *Region `json:"region,omitempty"`
	Alt    string  `json:"alt,omitempty"`

	repeats bool // The recording, or one of its containers, plays more than once.
}

// Compile returns the timeline of the document. sources has an entry for each of [Document.Sources].
func (d *Document) Compile(sources []Source) (*Timeline, error) {
	times := newResolver(d, sources)
	duration := roundToMillis(times.interval(d.body).end)
	if times.err != nil {
		return nil, times.err
	}
	if inRange := duration > minDuration && duration <= maxDuration; !inRange {
		return nil, fmt.Errorf("it lasts %v s, and must last from %v s to %d hours",
			duration, minDuration, maxDuration/3600)
	}

	stage := readLayout(d.head)
	f := &flattener{times: times, sources: d.sources, regions: stage.regions}
	f.addElement(d.body, window{end: duration, freezeUntil: duration, holdUntil: duration})
	if times.err != nil {
		return nil, times.err
	}
	items := f.items
	if len(items) == 0 {
		return nil, errors.New("it shows nothing")
	}

	if err := assignLanes(items); err != nil {
		return nil, err
	}
	slices.SortStableFunc(items, func(a, b Item) int { return cmp.Compare(a.Start, b.Start) })
	return &Timeline{Duration: duration, Shape: stage.shape, Background: stage.background, Items: items}, nil
}

func roundToMillis(seconds float64) float64 {
	return math.Round(1000*seconds) / 1000
}

// assignLanes gives each recording the first lane in which it fits. HLS and RTSP carry only the first lane, so video
// is assigned before audio, and of each kind what repeats, such as background music, is assigned last.
func assignLanes(items []Item) error {
	var lanes [maxLanes][]Item
	for _, kind := range []Kind{Video, Audio} {
		for _, repeats := range []bool{false, true} {
			for i, item := range items {
				if item.Kind != kind || item.repeats != repeats {
					continue
				}
				lane := slices.IndexFunc(lanes[:], item.fitsIn)
				if lane < 0 {
					return fmt.Errorf("it plays more than %d recordings at once", maxLanes)
				}
				items[i].Lane = lane
				lanes[lane] = append(lanes[lane], item)
			}
		}
	}
	return nil
}

// fitsIn reports whether the item overlaps none of those in a lane.
func (item Item) fitsIn(lane []Item) bool {
	return !slices.ContainsFunc(lane, func(other Item) bool {
		return other.Start < item.End && item.Start < other.End
	})
}
