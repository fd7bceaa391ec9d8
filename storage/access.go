package storage

import (
	"cmp"
	"slices"
	"time"
)

// Access is what one link has been used for. It names no address or device.
type Access struct {
	// Opened counts page loads, including those of mail scanners.
	Opened    int `json:"opened,omitempty"`
	Downloads int `json:"downloads,omitempty"`
	// Played is what our player showed, in seconds. Length is how long it found the
	// media to be.
	Played []Range `json:"played,omitempty"`
	Length float64 `json:"length,omitempty"`
	// Served is what other players fetched, in fractions of the file.
	Served []Range `json:"served,omitempty"`
	// Fetched is what has gone out of a download that is not complete, in fractions of the file.
	// Once that is all of the file, it counts as one of Downloads and starts anew.
	Fetched []Range   `json:"fetched,omitempty"`
	First   time.Time `json:"first,omitzero"`
	Last    time.Time `json:"last,omitzero"`
}

// A Range is the start and the end of a stretch of media. Lists of ranges are sorted, and their
// ranges do not touch.
type Range [2]float64

func (r Range) length() float64 {
	return r[1] - r[0]
}

// maxRanges bounds a link's record, whatever a player reports.
const maxRanges = 200

// Sum returns the total length of some ranges.
func Sum(ranges []Range) (sum float64) {
	for _, r := range ranges {
		sum += r.length()
	}
	return sum
}

// mediaLength returns the media's length in seconds, or 0 if it is unknown.
func (a Access) mediaLength(m Media) float64 {
	return cmp.Or(m.Duration.Seconds(), a.Length)
}

// Seconds returns what was played, in seconds. What other players fetched counts as
// played, if the media's length is known.
func (a Access) Seconds(m Media) []Range {
	served := scaled(a.Served, a.mediaLength(m))
	return union(slices.Concat(a.Played, served))
}

// Fractions returns what was played, in fractions of the whole.
func (a Access) Fractions(m Media) []Range {
	length := a.mediaLength(m)
	if length == 0 && len(a.Played) > 0 {
		// The length would be known if the player had reached the end, so assume that it got halfway.
		furthest := a.Played[len(a.Played)-1][1]
		length = 2 * furthest
	}
	played := scaled(a.Played, 1/length)
	return union(slices.Concat(a.Served, played))
}

func scaled(ranges []Range, factor float64) []Range {
	out := make([]Range, len(ranges))
	for i, r := range ranges {
		out[i] = Range{r[0] * factor, r[1] * factor}
	}
	return out
}

// plus returns two records as one.
func (a Access) plus(b Access) Access {
	a.Opened += b.Opened
	a.Downloads += b.Downloads
	a.Played = union(slices.Concat(a.Played, b.Played))
	a.Served = union(slices.Concat(a.Served, b.Served))
	a.Length = max(a.Length, b.Length)
	a.Fetched = union(slices.Concat(a.Fetched, b.Fetched))
	if slices.Equal(a.Fetched, []Range{{0, 1}}) {
		a.Downloads++
		a.Fetched = nil
	}

	bIsEarlier := !b.First.IsZero() && b.First.Before(a.First)
	if a.First.IsZero() || bIsEarlier {
		a.First = b.First
	}
	if b.Last.After(a.Last) {
		a.Last = b.Last
	}
	return a
}

// union sorts ranges in place, and returns them merged. Beyond maxRanges it forgets the shortest,
// so that it never claims more than was played.
func union(ranges []Range) []Range {
	byStart := func(a, b Range) int { return cmp.Compare(a[0], b[0]) }
	longestFirst := func(a, b Range) int { return cmp.Compare(b.length(), a.length()) }

	slices.SortFunc(ranges, byStart)
	var merged []Range
	for _, r := range ranges {
		last := len(merged) - 1
		switch {
		case last >= 0 && r[0] <= merged[last][1]:
			merged[last][1] = max(merged[last][1], r[1])
		case r[0] < r[1]:
			merged = append(merged, r)
		}
	}

	if len(merged) > maxRanges {
		slices.SortFunc(merged, longestFirst)
		merged = merged[:maxRanges]
		slices.SortFunc(merged, byStart)
	}
	return merged
}
