package storage

import (
	"errors"
	"os"

	"cmmail/internal/store/catalog"
)

// pinned reports whether a snapshot is in use on any node. No blob is deleted meanwhile.
func (t *txn) pinned() bool {
	for _, peer := range t.others() {
		if peer.Pins {
			return true
		}
	}
	return t.store.pins.Load() > 0
}

// snapshot lends use a copy of the catalog, and its file. All its blobs stay until use returns.
// A long transaction on the catalog itself would keep that from growing, and so
// hold up mail.
func (s *Store) snapshot(use func(t *txn, path string)) error {
	s.flushRecords()
	s.pins.Add(1)
	defer func() {
		s.pins.Add(-1)
		s.nudge()
		s.tidyOrComplain(false)
	}()
	path := s.newSpoolPath()
	defer os.Remove(path)
	if err := s.announce(); err != nil {
		return err
	}
	if err := s.db.Snapshot(path, append([]string{metaTable}, contents...)); err != nil {
		return err
	}
	db, err := catalog.OpenFile(path, 0)
	if err != nil {
		return err
	}
	return errors.Join((&Store{db: db, now: s.now}).view(func(t *txn) { use(t, path) }), db.Close())
}

// Progress hears how many bytes of long work are done, and ends it with an error. It may be nil.
type Progress func(done, total int64) error

func (p Progress) report(done, total int64) error {
	if p == nil {
		return nil
	}
	return p(done, total)
}

// eachBlob visits a media's original and its parts, each with the hash of its blob.
func (t *txn) eachBlob(m mediaRecord, visit func(id, sum string) error) error {
	err := visit(m.ID, m.BlobSHA256)
	for _, p := range t.parts(m.ID) {
		if err == nil {
			err = visit(p.ID, p.BlobSHA256)
		}
	}
	return err
}

// eachMedia visits all media, and reports progress by their sizes.
func (t *txn) eachMedia(progress Progress, visit func(mediaRecord) error) {
	var done, total int64
	mediaTable.Each(t, "", func(_ string, m mediaRecord) bool {
		total += m.Size
		return true
	})
	mediaTable.Each(t, "", func(_ string, m mediaRecord) bool {
		done += m.Size
		t.Fail(visit(m))
		t.Fail(progress.report(done, total))
		return true
	})
}
