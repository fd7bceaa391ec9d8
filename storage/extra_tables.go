package storage

import (
	"time"

	"cmmail/internal/store/catalog"
	"cmmail/internal/store/tables"
)

// Annex gives access to the extra tables of the catalog, such as those for sessions, settings and
// boards. Only cmmail's own packages can use it.
func (s *Store) Annex() tables.Catalog {
	return tables.Catalog{
		View: func(read func(tables.Txn)) error {
			return s.view(func(t *txn) { read(t.forExtraTables()) })
		},
		Update: func(change func(tables.Txn)) error {
			return s.update(func(t *txn) { change(t.forExtraTables()) })
		},
	}
}

func (t *txn) forExtraTables() tables.Txn {
	return tables.Txn{Txn: t.Txn, Store: t}
}

// IsLeased implements [tables.Store].
func (t *txn) IsLeased(name string) bool {
	return t.cluster.IsLeased(name)
}

// HasSending implements [tables.Store].
func (t *txn) HasSending(id string) bool {
	_, found := t.activeSending(id)
	return found
}

// KeysLostSince implements [tables.Store].
func (t *txn) KeysLostSince(when time.Time) bool {
	return t.meta(metaKeysLost) >= catalog.TimeKey(when)
}

// DeleteSending implements [tables.Store].
func (t *txn) DeleteSending(id string) {
	if sending, found := sendingTable.Get(t, id); found {
		t.endSending(sending, Deleted)
	}
}
