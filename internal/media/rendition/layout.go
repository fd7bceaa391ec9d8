// Package rendition describes what package transcode makes and package streaming serves:
// a media's tracks, each at several qualities, cut into aligned fMP4 segments.
//
// Use a [Library] to find the [Set] that a link plays, as far as it has been made, and to read its
// pieces. A reply's set is spliced from several others, and reads like any other.
// [Set.Plan] chooses among a set's segments for one viewer, and [Set.MasterPlaylist] lists its
// renditions for HLS players.
package rendition

import (
	"encoding/json"
	"sort"
)

// A Kind is what a track holds.
type Kind string

// These are the kinds. A media has at most one track of each.
const (
	Audio Kind = "audio"
	Video Kind = "video"
)

// SoundRate is the sample rate of all sound. All sound is also AAC in two channels, so a decoder
// can go from one rendition or clip to another without being set up again.
const SoundRate = 48000

// A Layout says what is to be made of a media. It is settled before any segment is made.
type Layout struct {
	Duration float64  `json:"duration"` // in seconds
	Tracks   []*Track `json:"tracks"`   // sound first
	// Source is the transcoder's own note of what it found in the file.
	Source json.RawMessage `json:"source"`
}

// Track returns the track of a kind, or nil.
func (l *Layout) Track(kind Kind) *Track {
	for _, t := range l.Tracks {
		if t.Kind == kind {
			return t
		}
	}
	return nil
}

// Find returns the rendition of that name and its track. Both are nil if there is none.
func (l *Layout) Find(name string) (*Track, *Rendition) {
	for _, t := range l.Tracks {
		for _, r := range t.Renditions {
			if r.Name == name {
				return t, r
			}
		}
	}
	return nil, nil
}

// A Track is sound or picture, from time 0 on. Its samples are shown in the order of decoding, and
// each segment opens with a key frame.
type Track struct {
	Kind      Kind `json:"kind"`
	Timescale int  `json:"timescale"` // in ticks per second

	// A stored track's samples are all of one length. So are its segments, but for the last.
	SampleTicks int `json:"sample_ticks"`
	PerSegment  int `json:"per_segment"`
	Samples     int `json:"samples"`

	Renditions []*Rendition `json:"renditions"` // lowest first

	// bounds is set for a spliced or remote track. It has each segment's start, and then the end.
	bounds []float64
	// Discontinuities are the first segments of a spliced track's passages. Each passage has an
	// initialisation section of its own.
	Discontinuities []int `json:"-"`
}

// Count returns the number of segments.
func (t *Track) Count() int {
	if t.bounds != nil {
		return len(t.bounds) - 1
	}
	return (t.Samples + t.PerSegment - 1) / t.PerSegment
}

// Start returns when a segment starts, in seconds. Past the last segment, that is the track's end.
func (t *Track) Start(segment int) float64 {
	if t.bounds != nil {
		return t.bounds[min(segment, t.Count())]
	}
	samples := min(segment*t.PerSegment, t.Samples)
	return float64(samples) * float64(t.SampleTicks) / float64(t.Timescale)
}

// Length returns how long a segment lasts, in seconds.
func (t *Track) Length(segment int) float64 {
	return t.Start(segment+1) - t.Start(segment)
}

// At returns the segment that holds a moment, or else the nearest one.
func (t *Track) At(seconds float64) int {
	const rounding = 1e-9
	return sort.Search(t.Count()-1, func(n int) bool {
		return t.Start(n+1) > seconds+rounding
	})
}

// SampleRate returns the samples in a second of a stored track. For video, it is the frame rate.
func (t *Track) SampleRate() float64 {
	return float64(t.Timescale) / float64(t.SampleTicks)
}

// Whole returns the renditions that have all their segments.
func (t *Track) Whole() []*Rendition {
	var whole []*Rendition
	for _, r := range t.Renditions {
		if len(r.Segments) == t.Count() {
			whole = append(whole, r)
		}
	}
	return whole
}

// A Rendition is a track at one quality.
type Rendition struct {
	Name   string `json:"name"`
	Width  int    `json:"width,omitempty"`
	Height int    `json:"height,omitempty"`
	// Rate is the bits per second that the encoder is held to. Simple video takes less.
	Rate int `json:"rate"`

	// The other fields are filled in as the rendition is made.
	Codec    string  `json:"-"` // as RFC 6381 writes it
	Segments []Place `json:"-"`
	init     Place
}

// Init returns the place of the initialisation section that goes with a segment.
func (r *Rendition) Init(segment int) Place {
	if segment >= len(r.Segments) {
		return r.init
	}
	// A size of 1 says only that the section exists.
	switch place := r.Segments[segment]; {
	case place.cut != nil:
		return Place{Size: 1, cut: place.cut, isInit: true}
	case place.remote != nil && place.remote.initPath != "":
		return Place{Size: 1, remote: place.remote, isInit: true}
	default:
		return r.init
	}
}

// A Place says where a piece can be read. The zero value means that the piece has not been made.
type Place struct {
	// Size is in bytes. It is an estimate, unless the piece is in a stored part.
	Size int64

	// A stored piece is at an offset in a part.
	part   string
	offset int64

	// Any other piece is at another system, is cut from another segment, or is a filler.
	remote *remoteSegment
	cut    *cut
	filler bool
	// isInit means the initialisation section of the remote segment or the cut.
	isInit bool
}
