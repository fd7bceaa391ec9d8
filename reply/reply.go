// Package reply makes replies that quote media by reference (thesis §3.9.2).
//
// A reply is one recording with quotes placed in it. [Quote] turns a stretch of what a
// link plays into clips, [Sequence] places those in the recording, and [SMIL] writes
// the result down. The functions are pure.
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
	// shortest is the least that can be quoted, in seconds.
	shortest = 0.1
	longest  = 24 * 3600
)

// A Placed is a clip at its place in what a link plays.
type Placed struct {
	storage.Clip
	Start, End float64 // in seconds
}

// Quote returns the clips of a stretch of what a link plays. Where that is itself a quote,
// the clip refers to the first source, so quotes of quotes never nest.
func Quote(link *storage.Link, plays []Placed, from, to float64) ([]storage.Clip, error) {
	if !(from >= 0 && to-from >= shortest && to <= longest) {
		return nil, fmt.Errorf("%v to %v s is no passage: it must end after it begins", from, to)
	}
	var clips []storage.Clip
	for _, p := range plays {
		begin, end := max(from, p.Start), min(to, p.End)
		if p.Gone || end-begin < shortest/2 {
			continue
		}
		c := p.Clip
		if c.Begin, c.End = p.Begin+begin-p.Start, p.Begin+end-p.Start; !c.IsQuote() {
			c.Link = link
		}
		clips = append(clips, c)
	}
	if clips == nil {
		return nil, fmt.Errorf("there is nothing to quote from %v to %v s", from, to)
	}
	return clips, nil
}

// An Insert is a quote, and the moment of the recording at which it goes in.
type Insert struct {
	At    float64
	Clips []storage.Clip
}

// Sequence returns a reply's clips. Quotes at the same moment keep their order.
func Sequence(inserts []Insert) ([]storage.Clip, error) {
	var clips []storage.Clip
	var reached float64
	for _, insert := range slices.SortedStableFunc(slices.Values(inserts), func(a, b Insert) int { return cmp.Compare(a.At, b.At) }) {
		if math.IsNaN(insert.At) || insert.At < 0 || insert.At > longest {
			return nil, errors.New("a quote is placed outside the recording")
		}
		if insert.At-reached >= shortest {
			clips, reached = append(clips, storage.Clip{Begin: reached, End: insert.At}), insert.At
		}
		clips = append(clips, insert.Clips...)
	}
	if len(clips) >= maxClips {
		return nil, fmt.Errorf("a reply can have at most %d pieces", maxClips)
	}
	return append(clips, storage.Clip{Begin: reached}), nil
}
