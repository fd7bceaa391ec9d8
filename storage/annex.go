package storage

import "cmmail/internal/store/tables"

// Annex is for cmmail's own packages, which keep more than media in the catalog.
func (s *Store) Annex() tables.Catalog {
	lend := func(run func(func(*txn)) error) func(func(tables.Txn)) error {
		return func(use func(tables.Txn)) error { return run(func(t *txn) { use(t.lent()) }) }
	}
	return tables.Catalog{View: lend(s.view), Update: lend(s.update)}
}

func (t *txn) lent() tables.Txn { return tables.Txn{Txn: t.Txn, Store: t} }

func (t *txn) IsLeased(name string) bool {
	_, ours := t.store.leases.Load(name)
	return ours || t.leasedElsewhere(name)
}

func (t *txn) HasSending(id string) bool {
	sending, found := sendingTable.Get(t, id)
	return found && sending.Ended == ""
}

func (t *txn) DeleteSending(id string) {
	if sending, found := sendingTable.Get(t, id); found {
		t.endSending(sending, Deleted)
	}
}
