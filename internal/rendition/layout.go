// Package rendition is what package transcode makes and package streaming serves:
// a media's tracks, each at several qualities, cut into aligned fMP4 segments.
//
// A [Library] finds the [Set] of a link's media, as far as it has been made.
// [Set.Plan] has the scheduler choose among its segments for one viewer.
package rendition

import "encoding/json"

// A Kind is what a track holds.
type Kind string

// The kinds. A media has at most one track of each.
const (
	Audio Kind = "audio"
	Video Kind = "video"
)

// A Layout says what is to be made of a media. It is settled before any segment is.
type Layout struct {
	Duration float64  `json:"duration"` // seconds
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

// A Track is sound or picture. Its samples are all of one length and start at time 0,
// and each is shown in the order of decoding. Each segment opens with a key frame.
//
// The renditions of sound share one AAC configuration, so a decoder goes from one to
// another without being told.
type Track struct {
	Kind        Kind `json:"kind"`
	Timescale   int  `json:"timescale"` // ticks in a second
	SampleTicks int  `json:"sample_ticks"`
	PerSegment  int  `json:"per_segment"` // samples; the last segment may have fewer
	Samples     int  `json:"samples"`
	Channels    int  `json:"channels,omitempty"`

	Renditions []*Rendition `json:"renditions"` // lowest first
}

// Count returns the number of segments.
func (t *Track) Count() int {
	return (t.Samples + t.PerSegment - 1) / t.PerSegment
}

// Start returns when a segment starts, in seconds. Past the last, that is the track's end.
func (t *Track) Start(segment int) float64 {
	return float64(min(segment*t.PerSegment, t.Samples)) * float64(t.SampleTicks) / float64(t.Timescale)
}

// At returns the segment that holds a moment, or the nearest one.
func (t *Track) At(seconds float64) int {
	return int(min(max(0, seconds/t.Start(1)+1e-9), float64(t.Count()-1)))
}

// SampleRate returns the samples in a second: for video, the frame rate.
func (t *Track) SampleRate() float64 {
	return float64(t.Timescale) / float64(t.SampleTicks)
}

// A Rendition is a track at one quality.
type Rendition struct {
	Name   string `json:"name"`
	Width  int    `json:"width,omitempty"`
	Height int    `json:"height,omitempty"`
	// Rate is the bits per second that the encoder is held to. Easy video takes less.
	Rate int `json:"rate"`

	// The rest is filled in as it is made.
	Codec    string  `json:"-"` // as RFC 6381 writes it
	Init     Place   `json:"-"`
	Segments []Place `json:"-"`
}

// Contents describes one stored part.
type Contents struct {
	Layout *Layout `json:"layout,omitempty"` // in the first part
	Pieces []Piece `json:"pieces,omitempty"` // in the order of their bytes
}

// A Piece is a file within a part. A rendition's come in order: first its
// initialisation section, which has the Codec, and then its segments.
type Piece struct {
	Of    string `json:"of"` // a rendition's name, or one of the names below
	Size  int64  `json:"size"`
	Codec string `json:"codec,omitempty"`
}

// The pieces that belong to no rendition.
const (
	Poster = "poster" // a JPEG
	Levels = "levels" // the peak of the sound, from 0 to 255, LevelRate times a second
)

// LevelRate is the number of levels in a second.
const LevelRate = 50

// A Place is where a piece is stored. The zero value means that it has not been made.
type Place struct {
	part   string
	offset int64
	Size   int64
}
