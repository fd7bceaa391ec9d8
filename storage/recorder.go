package storage

import (
	"context"
	"maps"
	"slices"
	"sync"
	"time"
)

// recordInterval is how often access records are saved.
const recordInterval = time.Second

// A recorder batches access records in memory, because every commit syncs the disk.
type recorder struct {
	// saving is held until the records that were taken from pending are in the catalog.
	saving sync.Mutex

	mu      sync.Mutex
	pending map[string]Access // by the hash of the link's token
}

func (r *recorder) add(link string, a Access) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.pending == nil {
		r.pending = map[string]Access{}
	}
	r.pending[link] = r.pending[link].plus(a)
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
//
// All use of links comes through here. That of the owner's own link is dropped, and so is that of
// a sending with NoStatistics.
func (s *Store) Record(link *Link, a Access) {
	if link.Own || link.Sending.NoStatistics {
		return
	}
	now := s.now().UTC().Truncate(time.Second)
	a.First = now
	a.Last = now
	s.recorder.add(link.id, a)
}

// runRecorder saves access records until ctx ends. It logs only the first failure in a row.
func (s *Store) runRecorder(ctx context.Context) {
	ticker := time.NewTicker(recordInterval)
	defer ticker.Stop()

	failing := false
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		}
		err := s.saveRecords()
		if err != nil && !failing {
			s.log.Error("cannot save access records; keeping them in memory", "error", err)
		}
		failing = err != nil
	}
}

// flushRecords brings the catalog up to date for a reader, who is better served by old figures
// than by an error. runRecorder reports the failure.
func (s *Store) flushRecords() {
	_ = s.saveRecords()
}

// saveRecords writes the pending records to the catalog. If that fails, they stay pending.
func (s *Store) saveRecords() error {
	s.recorder.saving.Lock()
	defer s.recorder.saving.Unlock()
	pending := s.recorder.take()
	if len(pending) == 0 {
		return nil
	}

	err := s.update(func(t *txn) { t.addAccess(pending) })
	if err != nil {
		for link, access := range pending {
			s.recorder.add(link, access)
		}
	}
	return err
}

// addAccess adds to the records of links, and ranks their sendings again.
func (t *txn) addAccess(byLink map[string]Access) {
	linkTable.Expect(t, slices.Collect(maps.Keys(byLink)))
	sendings := map[string]bool{}
	for id, access := range byLink {
		link, found := linkTable.Get(t, id)
		if !found {
			continue
		}
		link.Access = link.Access.plus(access)
		linkTable.Put(t, id, link)
		sendings[link.Sending] = true
	}
	for sending := range sendings {
		t.rerank(sending)
	}
}
