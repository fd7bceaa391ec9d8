package rendition

import "cmmail/scheduler"

// A Viewer is what is known of someone who plays a set. Times are in seconds.
type Viewer struct {
	// Bandwidth is the bits per second that can be counted on, or 0 if that is unknown.
	Bandwidth float64
	Position  float64
	// Speed is that of playing. 0 means 1.
	Speed float64

	// Next has, for each track, the first segment that is neither held nor on its way.
	// A track that is left out is not played.
	Next map[Kind]int
	// Held has the segments beyond Next that are held or on their way.
	Held map[Kind][]int
	// Pending is the bytes that are on their way.
	Pending int64
	// Buffer is the bytes that the viewer has room for, or 0 for no limit.
	Buffer int64

	// Startup is how long playing may be put off for the sake of quality.
	Startup float64
	// Reserve is the lead over the playhead to build up and keep, in case the bandwidth drops.
	Reserve float64
	// Cushion is the lead below which the picture's quality rises only cautiously.
	// See [Viewer.ceiling].
	Cushion float64
	// Showing names the video rendition that was fetched last.
	Showing string
	// Picture names the video rendition that the viewer has chosen, if any.
	Picture string

	// The other fields are for a presentation.

	// Slides has the bytes of each piece that are held or on their way. It is nil for a viewer who
	// shows no slides, and then the fields below do not count.
	Slides map[int]int64
	Paused bool
	// Winding is fast forward or rewind, from the start of the present glance.
	Winding   scheduler.Action
	RoundTrip float64
}

// held returns [Viewer.Held] for one track, as a set.
func (v Viewer) held(kind Kind) map[int]bool {
	held := map[int]bool{}
	for _, n := range v.Held[kind] {
		held[n] = true
	}
	return held
}

// hasInSequence reports whether a segment lies between the playhead and [Viewer.Next].
func (v Viewer) hasInSequence(t *Track, segment int) bool {
	return segment < v.Next[t.Kind] && segment >= t.At(v.Position)
}
