package storage

import "cmmail/internal/annex"

// Annex is for cmmail's own packages, which keep more than media in the catalog.
func (s *Store) Annex() annex.Catalog {
	lend := func(run func(func(*txn)) error) func(func(annex.Txn)) error {
		return func(use func(annex.Txn)) error { return run(func(t *txn) { use(t.lent()) }) }
	}
	return annex.Catalog{View: lend(s.view), Update: lend(s.update)}
}

func (t *txn) lent() annex.Txn { return annex.Txn{Txn: t.Txn, Store: t} }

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
