package storage

import (
	"errors"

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

// backupIsOpen reports whether a backup is being written on any node.
func (t *txn) backupIsOpen() bool {
	return t.cluster.PeerActivity().Pins || t.store.pins.Load() > 0
}

// pinned reports whether discarded blobs are to stay, because a backup may still want them. Mail
// outranks a backup, so they stay only while the disk has room.
func (t *txn) pinned() bool {
	if !t.backupIsOpen() {
		return false
	}
	free, err := t.store.freeDisk()
	return err != nil || free >= t.store.opts.MinFree
}

// pin tells all nodes that a backup is open. Call unpin even if it fails.
func (s *Store) pin() error {
	s.pins.Add(1)
	return s.member.Announce()
}

// unpin ends a backup, and deletes the blobs that have stayed for it.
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
