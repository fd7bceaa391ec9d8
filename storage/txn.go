package storage

import (
	"cmmail/internal/store/catalog"
	"cmmail/internal/store/cluster"
)

// A txn is a transaction of the catalog, with the work that must follow its commit. It keeps its
// first error, which rolls it back, so most steps need not check for one.
type txn struct {
	*catalog.Txn
	store   *Store
	cluster cluster.Txn

	freed    int64    // counts the bytes of the media that the transaction has deleted
	trashed  []string // the ids of the blobs to delete after the commit
	onCommit []func()
}

// afterCommit runs do once the transaction has committed. It works only within [Store.update].
func (t *txn) afterCommit(do func()) {
	t.onCommit = append(t.onCommit, do)
}

// view reads the catalog. It fails at once while the catalog is known to be down.
func (s *Store) view(read func(*txn)) error {
	if err := s.health.catalog.get(); err != nil {
		return err
	}
	return s.transact(s.db.View, read)
}

// update changes the catalog, and then does the work that follows the commit. It fails at once
// while the catalog is known to be down.
func (s *Store) update(change func(*txn)) error {
	committed, err := s.writeInTurn(change)
	if err != nil {
		return err
	}
	for _, do := range committed.onCommit {
		do()
	}
	s.emptyTrash(committed.trashed)
	return nil
}

// writeInTurn queues writers within the process, where they take no connection from the readers.
func (s *Store) writeInTurn(change func(*txn)) (*txn, error) {
	s.writing.Lock()
	defer s.writing.Unlock()
	if err := s.health.catalog.get(); err != nil {
		return nil, err
	}

	var used *txn
	err := s.transact(s.write, func(t *txn) {
		used = t
		t.readmit()
		if t.Err == nil {
			change(t)
		}
	})
	return used, err
}

// transact runs a bare transaction, with s.db.View or s.db.Update as begin. Only start-up, the
// probes and the heartbeat call it directly, because they must work while the catalog counts as
// down or other writers wait.
func (s *Store) transact(begin func(func(catalog.Tx) error) error, use func(*txn)) error {
	repairs := s.health.repairs.Load()
	err := begin(func(tx catalog.Tx) error {
		inner := &catalog.Txn{Tx: tx, Now: s.now()}
		use(&txn{Txn: inner, store: s, cluster: s.member.In(inner)})
		return inner.Err
	})
	s.noteDamage(err, repairs)
	return err
}

// clearTables empties tables or indexes.
func (t *txn) clearTables(names ...string) {
	for _, name := range names {
		t.Fail(t.Tx.Clear(name))
	}
}
