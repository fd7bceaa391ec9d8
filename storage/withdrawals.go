package storage

import (
	"slices"

	"cmmail/internal/store/catalog"
	"cmmail/internal/store/tables"
)

// A withdrawalTx notes whether a transaction may have taken access away from someone.
type withdrawalTx struct {
	catalog.Tx
	withdraws bool
}

func (t *withdrawalTx) Put(table, key string, value []byte) error {
	if !t.withdraws && slices.Contains(tables.GrantingAccess, table) {
		_, replaces, err := t.Get(table, key)
		if err != nil {
			return err
		}
		// A new link or session only grants. An owner's first settings may forbid something.
		t.withdraws = replaces || table == tables.Owners.Name
	}
	return t.Tx.Put(table, key, value)
}

func (t *withdrawalTx) Delete(table, key string) error {
	t.withdraws = t.withdraws || slices.Contains(tables.GrantingAccess, table)
	return t.Tx.Delete(table, key)
}

// write runs a writing transaction. The repair of a file falls back on the commit before the last,
// so a commit that takes access away is followed by an empty one.
func (s *Store) write(change func(catalog.Tx) error) error {
	if s.shared() {
		return s.db.Update(change)
	}

	var noted withdrawalTx
	err := s.db.Update(func(tx catalog.Tx) error {
		noted.Tx = tx
		return change(&noted)
	})
	if err != nil || !noted.withdraws {
		return err
	}
	// The change is durable whatever becomes of this, and the next commit serves as well.
	_ = s.db.Update(func(catalog.Tx) error { return nil })
	return nil
}
