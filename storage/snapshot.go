package storage

import (
	"errors"
	"os"

	"cmmail/internal/store/catalog"
)

// A Progress is told how many bytes of some long work are done. If it returns an error, the work
// ends with that error. It may be nil.
type Progress func(done, total int64) error

func (p Progress) report(done, total int64) error {
	if p == nil {
		return nil
	}
	return p(done, total)
}

// pinned reports whether a snapshot is in use on any node. No blob is deleted meanwhile.
func (t *txn) pinned() bool {
	return t.cluster.PeerActivity().Pins || t.store.pins.Load() > 0
}

// withSnapshot calls use with a transaction on a copy of the catalog, and with that copy's path.
// All blobs stay until use returns. It makes a copy because a long transaction would keep the
// catalog itself from growing, and so hold up mail.
func (s *Store) withSnapshot(use func(t *txn, path string)) error {
	s.flushRecords()
	s.pins.Add(1)
	defer s.unpin()
	if err := s.member.Announce(); err != nil {
		return err
	}

	path := s.newSpoolPath()
	defer os.Remove(path)
	if err := s.db.Snapshot(path, append([]string{metaTable}, durableTables...)); err != nil {
		return err
	}
	return withCatalogFile(path, Options{Now: s.now}, func(snapshot *Store) error {
		return snapshot.view(func(t *txn) { use(t, path) })
	})
}

// unpin ends a snapshot, and deletes the blobs that were discarded while it was in use.
func (s *Store) unpin() {
	s.pins.Add(-1)
	s.member.Wake()
	s.cleanUpOrLog(false)
}

// withCatalogFile calls use with a store that has only the catalog at path, and no key or blobs.
func withCatalogFile(path string, opts Options, use func(*Store) error) error {
	db, err := catalog.OpenFile(path, 0)
	if err != nil {
		return err
	}
	s := newStore(opts)
	s.db = db
	return errors.Join(use(s), db.Close())
}

// eachBlob visits a media's original and its parts, each with the hash of its blob.
func (t *txn) eachBlob(m mediaRecord, visit func(id, sum string) error) error {
	if err := visit(m.ID, m.BlobSHA256); err != nil {
		return err
	}
	for _, p := range t.parts(m.ID) {
		if err := visit(p.ID, p.BlobSHA256); err != nil {
			return err
		}
	}
	return nil
}

// eachMedia visits all media until the transaction fails, and reports progress by their sizes.
func (t *txn) eachMedia(progress Progress, visit func(mediaRecord) error) {
	var total int64
	mediaTable.Each(t, "", func(_ string, m mediaRecord) bool {
		total += m.Size
		return true
	})

	var done int64
	mediaTable.Each(t, "", func(_ string, m mediaRecord) bool {
		done += m.Size
		t.Fail(visit(m))
		t.Fail(progress.report(done, total))
		return true
	})
}

// viewSnapshot reads the catalog as it is at one moment. It may take long, because no writer waits
// for it, and it takes no room on the disk. It keeps no blob from being deleted.
func (s *Store) viewSnapshot(read func(*txn)) error {
	s.flushRecords()
	if err := s.health.catalog.get(); err != nil {
		return err
	}
	begin := func(read func(catalog.Tx) error) error { return catalog.Snapshot(s.db, read) }
	return s.transact(begin, read)
}
