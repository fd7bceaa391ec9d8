// Package reply makes replies that quote media by reference (thesis §3.9.2).
//
// A reply is one recording with quotes placed in it. [Quote] turns a passage of what a link plays into clips,
// [Sequence] places those in the recording, and [SMIL] writes the result as a document. All three are pure functions.
// Times are in seconds.
package reply

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"

	"cmmail/storage"
)

const (
	// maxClips bounds the work of playing one reply.
	maxClips = 100
	// minPassage is the shortest time that can be quoted, or that can be played between two quotes.
	minPassage = 0.1
	// maxTime is the latest time that a quote can refer to, or be placed at.
	maxTime = 24 * 3600
)

// A Placed is a clip with its place in what a link plays.
type Placed struct {
	storage.Clip
	Start, End float64
}

// Quote returns the clips for a passage of what a link plays. Where the passage is itself a quote, its clip refers to
// the original source, so that quotes never nest.
func Quote(link *storage.Link, plays []Placed, from, to float64) ([]storage.Clip, error) {
	valid := from >= 0 && to-from >= minPassage && to <= maxTime // It is false for NaN too.
	if !valid {
		return nil, fmt.Errorf("%v to %v s is no passage: it must end after it begins", from, to)
	}

	var clips []storage.Clip
	for _, p := range plays {
		start := max(from, p.Start)
		end := min(to, p.End)
		if p.Gone || end-start < minPassage/2 {
			continue
		}
		// start and end count from the start of the link, but a clip's times count from the start of its source.
		clip := p.Clip
		clip.Begin = p.Begin + start - p.Start
		clip.End = p.Begin + end - p.Start
		if !clip.IsQuote() {
			clip.Link = link
		}
		clips = append(clips, clip)
	}
	if len(clips) == 0 {
		return nil, fmt.Errorf("there is nothing to quote from %v to %v s", from, to)
	}
	return clips, nil
}

// An Insert is a quote, with the time in the reply's own recording at which it is played.
type Insert struct {
	At    float64
	Clips []storage.Clip
}

// Sequence returns the clips of a reply: its own recording, cut open wherever a quote goes in. Quotes at the same
// time keep their order. The last clip has no End, and so plays the rest of the recording.
func Sequence(inserts []Insert) ([]storage.Clip, error) {
	inserts = slices.Clone(inserts)
	slices.SortStableFunc(inserts, func(a, b Insert) int { return cmp.Compare(a.At, b.At) })

	var clips []storage.Clip
	var played float64 // how much of the recording the clips cover
	for _, insert := range inserts {
		if math.IsNaN(insert.At) || insert.At < 0 || insert.At > maxTime {
			return nil, errors.New("a quote is placed outside the recording")
		}
		if insert.At-played >= minPassage {
			clips = append(clips, storage.Clip{Begin: played, End: insert.At})
			played = insert.At
		}
		clips = append(clips, insert.Clips...)
	}
	clips = append(clips, storage.Clip{Begin: played})

	if len(clips) > maxClips {
		return nil, fmt.Errorf("a reply can have at most %d pieces", maxClips)
	}
	return clips, nil
}
