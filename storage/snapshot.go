package storage

import (
	"crypto/rand"
	"errors"
	"os"
	"path/filepath"
	"sync"

	bolt "go.etcd.io/bbolt"
)

// pins put off the deleting of blobs while a snapshot may refer to them.
type pins struct {
	mu        sync.Mutex
	count     int
	postponed []string
}

func (p *pins) active() bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.count > 0
}

// postpone reports whether the blobs must wait. They stay in the trash meanwhile.
func (p *pins) postpone(ids []string) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.count > 0 {
		p.postponed = append(p.postponed, ids...)
	}
	return p.count > 0
}

// add changes the count, and returns the blobs that need wait no longer.
func (p *pins) add(n int) (released []string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.count += n; p.count == 0 {
		released, p.postponed = p.postponed, nil
	}
	return released
}

// snapshot lends use a copy of the catalog, all of whose blobs stay until it returns.
// A long transaction on the catalog itself would keep that from growing, and so
// hold up mail.
func (s *Store) snapshot(use func(t *txn)) error {
	s.flushRecords()
	s.pins.add(1)
	defer func() { s.emptyTrash(s.pins.add(-1)) }()
	path := filepath.Join(s.blobs.tmpDir(), rand.Text()+uploadExt)
	defer os.Remove(path)
	if err := s.db.View(func(tx *bolt.Tx) error { return tx.CopyFile(path, 0o600) }); err != nil {
		return err
	}
	db, err := bolt.Open(path, 0o600, &bolt.Options{ReadOnly: true})
	if err != nil {
		return err
	}
	return errors.Join((&Store{db: db, now: s.now}).view(use), db.Close())
}

// Progress says how many bytes of long work are done.
type Progress func(done, total int64) error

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
	mediaTable.each(t, "", func(_ string, m mediaRecord) bool {
		total += m.Size
		return true
	})
	mediaTable.each(t, "", func(_ string, m mediaRecord) bool {
		done += m.Size
		t.fail(visit(m))
		t.fail(progress(done, total))
		return true
	})
}
