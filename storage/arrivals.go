package storage

import "errors"

// No blob is ever orphaned, wherever a process dies:
//
//  1. A blob is written in the spool, which start-up empties.
//  2. From before it is stored until a record refers to it, the catalog lists it as arriving, with
//     the process that brings it. Cleanup deletes the arrivals of dead processes.
//  3. From when its last reference goes until it is deleted, the catalog lists it as trash.

var errTakenForDead = errors.New("the other nodes have taken this one for dead, and dropped its upload")

// commitUploads is the one way by which uploads become blobs. It stores them, and then runs record
// in a transaction, which must refer to each upload or discard it. The deficit is how many bytes
// free disk is below its minimum, as [Store.withDeficit] counts it. A transaction that needs much
// evicted is rolled back, and runs again afterwards.
func (s *Store) commitUploads(uploads []*Upload, record func(t *txn, deficit int64)) error {
	return s.commitUploadsAfter(uploads, nil, record)
}

// commitUploadsAfter is [Store.commitUploads] for work that is too much for one transaction. The
// earlier transactions run while the uploads are stored and still arriving, and may refer to them.
func (s *Store) commitUploadsAfter(uploads []*Upload, earlier []func(*txn), record func(t *txn, deficit int64)) error {
	var ids []string
	for _, u := range uploads {
		ids = append(ids, u.id)
		s.arriving.Store(u.id, true)
		defer s.arriving.Delete(u.id)
		defer u.stopCounting()
	}
	if err := s.Ready(); err != nil {
		return err
	}

	if err := s.putBlobs(uploads, ids); err != nil {
		s.giveUpArrivals(ids)
		return err
	}
	for _, change := range earlier {
		if err := s.retryAfterEvicting(func(int64) error { return s.update(change) }); err != nil {
			s.giveUpArrivals(ids)
			return err
		}
	}
	err := s.retryAfterEvicting(func(evicted int64) error {
		return s.recordBlobs(uploads, ids, func(t *txn, deficit int64) { record(t, deficit-evicted) })
	})
	if err != nil {
		s.giveUpArrivals(ids)
		return err
	}
	return nil
}

// putBlobs lists uploads as arriving, and then stores them.
func (s *Store) putBlobs(uploads []*Upload, ids []string) error {
	var marker string
	err := s.update(func(t *txn) {
		marker = t.meta(metaMarker)
		for _, id := range ids {
			arrivalTable.Put(t, id, s.member.Self())
		}
	})
	if err != nil {
		return err
	}

	for _, u := range uploads {
		if err := s.blobs.Put(blobName(u.id), u.path); err != nil {
			return err
		}
	}
	return s.confirmStored(marker, ids)
}

// recordBlobs ends the arrival of stored uploads, in the same transaction in which record runs.
func (s *Store) recordBlobs(uploads []*Upload, ids []string, record func(t *txn, deficit int64)) error {
	s.flushRecords() // The order of eviction depends on them.

	return s.withDeficit(func(deficit int64) error {
		err := s.update(func(t *txn) {
			t.endArrivals(ids)
			record(t, deficit)
		})
		if err != nil {
			return err
		}
		// The uploads must count as stored before anyone else measures the deficit.
		for _, u := range uploads {
			u.stopCounting()
		}
		return nil
	})
}

// endArrivals fails the transaction if another node's cleanup has deleted one of the blobs.
func (t *txn) endArrivals(ids []string) {
	arrivalTable.Expect(t, ids)
	for _, id := range ids {
		if !t.isArriving(id) {
			t.Fail(errTakenForDead)
		}
		arrivalTable.Delete(t, id)
	}
}

func (t *txn) isArriving(id string) bool {
	_, found := arrivalTable.Get(t, id)
	return found
}

// giveUpArrivals ignores a failure, because cleanup then does the same later.
func (s *Store) giveUpArrivals(ids []string) {
	_ = s.update(func(t *txn) { t.abandonArrivals(ids) })
}

// abandonArrivals discards blobs that were arriving. It spares those that a record refers to,
// because a commit that reports failure may have happened all the same.
func (t *txn) abandonArrivals(ids []string) {
	for _, id := range ids {
		arrivalTable.Delete(t, id)
		if !t.refersTo(id) {
			t.discardBlob(id)
		}
	}
}

// staleArrivals returns the ids of the arriving blobs that no live process is storing.
func (t *txn) staleArrivals() []string {
	var ids []string
	for id, process := range arrivalTable.All(t, "") {
		_, ours := t.store.arriving.Load(id)
		if !ours && !t.cluster.IsLivePeer(process) {
			ids = append(ids, id)
		}
	}
	return ids
}
