// Package rendition is what package transcode makes and package streaming serves:
// a media's tracks, each at several qualities, cut into aligned fMP4 segments.
//
// A [Library] finds the [Set] that a link plays, as far as it has been made. That of a reply
// is spliced from several, and reads like any other.
// [Set.Plan] has the scheduler choose among its segments for one viewer.
package rendition

import (
	"encoding/json"
	"sort"
)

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

// SoundRate is the rate of all sound. It is all AAC in two channels too, so a decoder goes
// from one rendition, or one clip, to another without being told.
const SoundRate = 48000

// A Track is sound or picture, from time 0 on. Its samples are shown in the order of
// decoding, and each segment opens with a key frame.
type Track struct {
	Kind      Kind `json:"kind"`
	Timescale int  `json:"timescale"` // ticks in a second
	// A stored track's samples and segments are all of one length, but for the last segment.
	SampleTicks int `json:"sample_ticks"`
	PerSegment  int `json:"per_segment"`
	Samples     int `json:"samples"`

	Renditions []*Rendition `json:"renditions"` // lowest first

	// Any other track has the start of each segment, and then its end.
	bounds []float64
	// Joints are the first segments of a spliced track's passages, each of which has an
	// initialisation section of its own.
	Joints []int `json:"-"`
}

// Count returns the number of segments.
func (t *Track) Count() int {
	if t.bounds != nil {
		return len(t.bounds) - 1
	}
	return (t.Samples + t.PerSegment - 1) / t.PerSegment
}

// Start returns when a segment starts, in seconds. Past the last, that is the track's end.
func (t *Track) Start(segment int) float64 {
	if t.bounds != nil {
		return t.bounds[min(segment, t.Count())]
	}
	return float64(min(segment*t.PerSegment, t.Samples)) * float64(t.SampleTicks) / float64(t.Timescale)
}

// At returns the segment that holds a moment, or the nearest one.
func (t *Track) At(seconds float64) int {
	return sort.Search(t.Count()-1, func(n int) bool { return t.Start(n+1) > seconds+1e-9 })
}

// SampleRate returns the samples in a second of a stored track: for video, the frame rate.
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
	Segments []Place `json:"-"`
	init     Place
}

// Init returns the initialisation section that goes with a segment.
func (r *Rendition) Init(segment int) Place {
	if segment < len(r.Segments) {
		switch p := r.Segments[segment]; {
		case p.cut != nil:
			return Place{Size: 1, cut: p.cut, isInit: true}
		case p.initURL != "":
			return Place{Size: 1, url: p.initURL}
		}
	}
	return r.init
}

// Contents describes one stored part.
type Contents struct {
	// Member is the [Set.Number] of the set that it adds to.
	Member int     `json:"member,omitempty"`
	Layout *Layout `json:"layout,omitempty"` // in the first part
	// Pauses are the moments at which the sound is silent, in the part that has the levels.
	Pauses []float64 `json:"pauses,omitempty"`
	Pieces []Piece   `json:"pieces,omitempty"` // in the order of their bytes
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

// A Place is where a piece is to be had. The zero value means that it has not been made.
type Place struct {
	Size int64 // an estimate, unless it is in a part

	part   string
	offset int64
	// These are in place of a part.
	url, initURL string // at another system
	cut          *cut
	isInit       bool // of the cut
	filler       bool
}
