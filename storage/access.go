package storage

import (
	"cmp"
	"context"
	"slices"
	"sync"
	"time"
)

// Access is what one link has been used for. It names no address or device.
type Access struct {
	Opened    int       `json:"opened,omitempty"` // page loads, a scanner's among them
	Downloads int       `json:"downloads,omitempty"`
	Played    []Range   `json:"played,omitempty"` // sorted, and apart from each other
	First     time.Time `json:"first,omitzero"`
	Last      time.Time `json:"last,omitzero"`
}

// A Range is a stretch of media, from and to a time in seconds.
type Range [2]float64

// maxRanges bounds a link's record, whatever its holder reports.
const maxRanges = 200

// PlayedSeconds returns how much of the media was played at least once.
func (a Access) PlayedSeconds() (seconds float64) {
	for _, r := range a.Played {
		seconds += r[1] - r[0]
	}
	return seconds
}

func (a Access) plus(b Access) Access {
	a.Opened += b.Opened
	a.Downloads += b.Downloads
	a.Played = union(slices.Concat(a.Played, b.Played))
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
	now := time.Now().UTC().Truncate(time.Second)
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

func (s *Store) saveRecords() error {
	s.recorder.saving.Lock()
	defer s.recorder.saving.Unlock()
	pending := s.recorder.take()
	if len(pending) == 0 {
		return nil
	}
	err := s.update(func(t *txn) {
		for id, access := range pending {
			if link, found := linkTable.get(t, id); found {
				link.Access = link.Access.plus(access)
				linkTable.put(t, id, link)
			}
		}
	})
	if err != nil {
		for id, access := range pending {
			s.recorder.add(id, access)
		}
	}
	return err
}
