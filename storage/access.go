package storage

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"sync"
	"time"
)

// Access is what one link has been used for. It names no address or device.
type Access struct {
	Opened    int `json:"opened,omitempty"` // page loads, a scanner's among them
	Downloads int `json:"downloads,omitempty"`
	// Played is what our player showed, in seconds. Length is how long it found the
	// media to be.
	Played []Range `json:"played,omitempty"`
	Length float64 `json:"length,omitempty"`
	// Served is what other players fetched, in fractions of the file.
	Served []Range   `json:"served,omitempty"`
	First  time.Time `json:"first,omitzero"`
	Last   time.Time `json:"last,omitzero"`
}

// A Range is a stretch of media. Lists of them are sorted, and apart from each other.
type Range [2]float64

// maxRanges bounds a link's record, whatever its holder reports.
const maxRanges = 200

// Sum returns the length of some ranges.
func Sum(ranges []Range) (sum float64) {
	for _, r := range ranges {
		sum += r[1] - r[0]
	}
	return sum
}

func (a Access) length(m Media) float64 {
	return cmp.Or(m.Duration.Seconds(), a.Length)
}

// Seconds returns what was played, in seconds. What other players fetched counts as
// played, if the media's length is known.
func (a Access) Seconds(m Media) []Range {
	return union(slices.Concat(a.Played, scaled(a.Served, a.length(m))))
}

// Fractions returns what was played, in fractions of the whole.
func (a Access) Fractions(m Media) []Range {
	length := a.length(m)
	if length == 0 && len(a.Played) > 0 {
		length = 2 * a.Played[len(a.Played)-1][1] // its end was not reached, or its length would be known
	}
	return union(slices.Concat(a.Served, scaled(a.Played, 1/length)))
}

func scaled(ranges []Range, factor float64) []Range {
	out := make([]Range, len(ranges))
	for i, r := range ranges {
		out[i] = Range{r[0] * factor, r[1] * factor}
	}
	return out
}

func (a Access) plus(b Access) Access {
	a.Opened += b.Opened
	a.Downloads += b.Downloads
	a.Played = union(slices.Concat(a.Played, b.Played))
	a.Served = union(slices.Concat(a.Served, b.Served))
	a.Length = max(a.Length, b.Length)
	if a.First.IsZero() || (!b.First.IsZero() && b.First.Before(a.First)) {
		a.First = b.First
	}
	if b.Last.After(a.Last) {
		a.Last = b.Last
	}
	return a
}

// union merges ranges. Past maxRanges it forgets the shortest, so that it never
// claims more than was played.
func union(ranges []Range) []Range {
	byStart := func(a, b Range) int { return cmp.Compare(a[0], b[0]) }
	slices.SortFunc(ranges, byStart)
	var merged []Range
	for _, r := range ranges {
		if last := len(merged) - 1; last >= 0 && r[0] <= merged[last][1] {
			merged[last][1] = max(merged[last][1], r[1])
		} else if r[0] < r[1] {
			merged = append(merged, r)
		}
	}
	if len(merged) > maxRanges {
		slices.SortFunc(merged, func(a, b Range) int { return cmp.Compare(b[1]-b[0], a[1]-a[0]) })
		merged = merged[:maxRanges]
		slices.SortFunc(merged, byStart)
	}
	return merged
}

// recorder gathers access in memory, because every commit syncs the disk.
type recorder struct {
	saving  sync.Mutex // held until what was taken from pending is in the catalog
	mu      sync.Mutex
	pending map[string]Access // by link id
}

func (r *recorder) add(id string, a Access) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.pending == nil {
		r.pending = map[string]Access{}
	}
	r.pending[id] = r.pending[id].plus(a)
}

func (r *recorder) take() map[string]Access {
	r.mu.Lock()
	defer r.mu.Unlock()
	pending := r.pending
	r.pending = nil
	return pending
}

// Record adds to a link's access record, without waiting for the disk. A crash
// loses at most the last second.
func (s *Store) Record(link *Link, a Access) {
	if link.Own {
		return
	}
	now := s.now().UTC().Truncate(time.Second)
	a.First, a.Last = now, now
	s.recorder.add(link.id, a)
}

func (s *Store) keepRecords(ctx context.Context) {
	tick := time.NewTicker(time.Second)
	defer tick.Stop()
	for failing := false; ; {
		select {
		case <-ctx.Done():
			return
		case <-tick.C:
			err := s.saveRecords()
			if err != nil && !failing {
				s.log.Error("cannot save access records; keeping them in memory", "error", err)
			}
			failing = err != nil
		}
	}
}

// flushRecords brings the catalog up to date for a reader, who is better served by
// old figures than by an error. keepRecords reports the failure.
func (s *Store) flushRecords() {
	_ = s.saveRecords()
}

func (s *Store) saveRecords() error {
	s.recorder.saving.Lock()
	defer s.recorder.saving.Unlock()
	pending := s.recorder.take()
	if len(pending) == 0 {
		return nil
	}
	err := s.update(func(t *txn) {
		used := map[string]bool{}
		linkTable.Expect(t, slices.Collect(maps.Keys(pending)))
		for id, access := range pending {
			if link, found := linkTable.Get(t, id); found {
				link.Access = link.Access.plus(access)
				linkTable.Put(t, id, link)
				used[link.Sending] = true
			}
		}
		for sending := range used {
			t.rerank(sending)
		}
	})
	if err != nil {
		for id, access := range pending {
			s.recorder.add(id, access)
		}
	}
	return err
}
