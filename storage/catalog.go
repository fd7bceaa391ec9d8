package storage

import (
	"cmmail/internal/store/catalog"
)

// A txn is a transaction of the catalog, and what must follow from it.
type txn struct {
	*catalog.Txn
	store     *Store
	freed     int64                 // bytes of the media that has gone
	trashed   []string              // blobs to delete after the commit
	committed []func()              // what else to do then
	peers     map[string]nodeRecord // see [txn.others]
}

// view and update fail at once while the catalog is known to be down.
func (s *Store) view(read func(*txn)) error {
	if err := s.health.catalog.get(); err != nil {
		return err
	}
	return s.transact(s.db.View, read)
}

func (s *Store) update(change func(*txn)) error {
	var done *txn
	err := func() error {
		// Writers wait here, where they take no connection from the readers.
		s.writing.Lock()
		defer s.writing.Unlock()
		if err := s.health.catalog.get(); err != nil {
			return err
		}
		return s.transact(s.db.Update, func(t *txn) {
			if done = t; t.isAdmitted() {
				change(t)
			}
		})
	}()
	if err != nil {
		return err
	}
	for _, do := range done.committed {
		do()
	}
	s.emptyTrash(done.trashed)
	return nil
}

func (s *Store) transact(begin func(func(catalog.Tx) error) error, use func(*txn)) error {
	return begin(func(tx catalog.Tx) error {
		t := &txn{Txn: &catalog.Txn{Tx: tx, Now: s.now()}, store: s}
		use(t)
		return t.Err
	})
}

func (t *txn) meta(name string) string {
	value, _, err := t.Tx.Get(metaTable, name)
	t.Fail(err)
	return string(value)
}

func (t *txn) setMeta(name, value string) {
	t.Fail(t.Tx.Put(metaTable, name, []byte(value)))
}
