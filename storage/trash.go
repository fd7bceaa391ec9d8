package storage

import (
	"cmp"
	"context"
	"errors"
	"time"
)

// No blob is ever orphaned. It is written in the spool, which start-up empties. From before
// it is stored until a record refers to it, the catalog lists it as arriving, with the process
// that brings it. From when the last reference goes until it is deleted, it is listed as trash.

var errTakenForDead = errors.New("the other nodes have taken this one for dead, and dropped its upload")

// keep stores uploads. record then refers to each or discards it, and is told how far free
// disk is under the floor.
func (s *Store) keep(uploads []*Upload, record func(t *txn, deficit int64)) (err error) {
	var ids []string
	for _, u := range uploads {
		ids = append(ids, u.id)
		s.arriving.Store(u.id, true)
		defer s.arriving.Delete(u.id)
	}
	if err := s.Ready(); err != nil {
		return err
	}
	var marker string
	err = s.update(func(t *txn) {
		marker = t.meta(metaMarker)
		for _, id := range ids {
			arrivalTable.Put(t, id, s.process)
		}
	})
	for _, u := range uploads {
		if err == nil {
			err = s.blobs.Put(blobName(u.id), u.path)
		}
	}
	if err == nil {
		err = s.confirm(marker, ids)
	}
	if err == nil {
		s.flushRecords() // eviction goes by them
		err = s.withDeficit(func(deficit int64) error {
			defer func() {
				for _, u := range uploads {
					u.settle()
				}
			}()
			return s.update(func(t *txn) {
				t.land(ids)
				record(t, deficit)
			})
		})
	}
	if err != nil {
		_ = s.update(func(t *txn) { t.abandon(ids) }) // or else tidy does
	}
	return err
}

func (t *txn) land(ids []string) {
	arrivalTable.Expect(t, ids)
	for _, id := range ids {
		if _, found := arrivalTable.Get(t, id); !found {
			t.Fail(errTakenForDead)
		}
		arrivalTable.Delete(t, id)
	}
}

// abandon looks first, because a commit that reports failure may have happened.
func (t *txn) abandon(ids []string) {
	for _, id := range ids {
		if arrivalTable.Delete(t, id); !t.refersTo(id) {
			t.discardBlob(id)
		}
	}
}

func (t *txn) discardBlob(id string) {
	trash.Add(t, id)
	t.trashed = append(t.trashed, id)
}

// emptyTrash deletes blobs. Those that resist, or that a snapshot needs, stay listed for tidy.
func (s *Store) emptyTrash(ids []string) {
	pinned := false
	if len(ids) == 0 || s.Ready() != nil || s.view(func(t *txn) { pinned = t.pinned() }) != nil || pinned {
		return
	}
	var failure error
	var deleted []string
	for _, id := range ids {
		err := s.blobs.Remove(blobName(id))
		if failure = cmp.Or(failure, err); err == nil {
			deleted = append(deleted, id)
		} else if errors.Is(err, ErrUnavailable) {
			break
		}
	}
	if len(deleted) > 0 {
		failure = errors.Join(failure, s.update(func(t *txn) {
			for _, id := range deleted {
				trash.Remove(t, id)
			}
		}))
	}
	if failure != nil {
		s.log.Error("cannot delete unused blobs", "error", failure)
	}
}

func (s *Store) keepTidy(ctx context.Context) {
	const interval, thoroughEvery = 5 * time.Second, 720
	for round := 0; sleep(ctx, interval); round++ {
		s.tidyOrComplain(round%thoroughEvery == 0)
	}
}

func (s *Store) tidyOrComplain(thorough bool) {
	if s.Ready() != nil {
		return
	}
	if err := s.tidy(thorough); err != nil {
		s.log.Error("cannot clear away what was abandoned", "error", err)
	}
}

// tidy clears away what failures and dead processes have left. It writes only if there is any.
// Only a thorough one, or one that has found something, asks the blobs for unfinished uploads.
func (s *Store) tidy(thorough bool) error {
	var found leftovers
	var listed []string
	err := s.view(func(t *txn) {
		found = t.leftovers()
		trash.Scan(t, nil, func(entry []string) bool {
			listed = append(listed, entry[0])
			return len(listed) < 10*batch
		})
	})
	s.emptyTrash(listed)
	if err == nil && len(found.arrivals)+len(found.leases)+len(found.transfers) > 0 {
		err = s.update(func(t *txn) { t.clearAway(t.leftovers()) })
	}
	if err != nil || (!thorough && found.arrivals == nil) {
		return err
	}
	return s.blobs.Tidy(func(name string) (abandoned bool, err error) {
		err = s.view(func(t *txn) {
			_, arrives := arrivalTable.Get(t, blobID(name))
			abandoned = !arrives && isBlobName(name)
		})
		return abandoned, err
	})
}

// leftovers are keys of their tables.
type leftovers struct{ arrivals, leases, transfers []string }

func (t *txn) leftovers() (l leftovers) {
	s := t.store
	for id, by := range arrivalTable.All(t, "") {
		if _, active := s.arriving.Load(id); !active && !t.isLivePeer(by) {
			l.arrivals = append(l.arrivals, id)
		}
	}
	for name, by := range leaseTable.All(t, "") {
		if _, held := s.leases.Load(name); !held && !t.isLivePeer(by) {
			l.leases = append(l.leases, name)
		}
	}
	for key, transfer := range transferTable.All(t, "") {
		if t.Now.Sub(transfer.Used) > transferLifetime {
			l.transfers = append(l.transfers, key)
		}
	}
	return l
}

func (t *txn) clearAway(l leftovers) {
	t.abandon(l.arrivals)
	for _, name := range l.leases {
		leaseTable.Delete(t, name)
	}
	for _, key := range l.transfers {
		t.dropTransfer(key)
	}
}
