package storage

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"

	"cmmail/internal/store/catalog"
	"cmmail/internal/store/cluster"
	"cmmail/internal/store/disk"
)

// copyCatalog fills the target's catalog and verifies it. The target stays marked as arriving.
func (m *migration) copyCatalog(marker string) error {
	var written []byte
	err := m.from.view(func(source *txn) {
		source.Fail(m.prepareTargetCatalog(source, marker))
		if source.Err != nil {
			return
		}
		rows, err := catalog.Copy(m.to.db, source.Tx, durableTables)
		source.Fail(err)
		m.Rows = rows
		written = source.digest()
	})
	if err != nil {
		return err
	}

	var readBack []byte
	err = m.to.view(func(t *txn) {
		readBack = t.digest()
	})
	if err != nil {
		return err
	}
	if !bytes.Equal(readBack, written) {
		return errors.New("the new catalog does not read as it was written")
	}

	m.Unused = append(m.Unused, m.from.describeCatalog())
	if m.to.shared() {
		return m.moveHoldsToNewNode()
	}
	return m.finishEmbeddedCatalog()
}

// prepareTargetCatalog marks the target as arriving, and empties its transient tables.
func (m *migration) prepareTargetCatalog(source *txn, marker string) error {
	return m.to.update(func(t *txn) {
		for _, name := range []string{metaFormat, metaKey, metaNextKey, metaKeepStrays} {
			t.setMeta(name, source.meta(name))
		}
		t.Fail(source.Tx.Scan(metaTable, metaKeptPrefix, "", func(name string, value []byte) bool {
			t.setMeta(name, string(value))
			return true
		}))
		t.setMeta(metaID, m.storeID)
		t.setMeta(metaMove, m.moveID)
		t.setMeta(metaMarker, marker)
		t.setMeta(metaState, stateArriving)
		t.clearTables(transientTables...)
	})
}

// digest hashes all tables that a migration moves.
func (t *txn) digest() []byte {
	sum := sha256.New()
	for _, table := range durableTables {
		sequence, err := t.Tx.Sequence(table)
		t.Fail(err)
		fmt.Fprintln(sum, table, sequence)

		err = t.Tx.Scan(table, "", "", func(key string, value []byte) bool {
			fmt.Fprintf(sum, "%d %d %s%s", len(key), len(value), key, value)
			return true
		})
		t.Fail(err)
	}
	return sum.Sum(nil)
}

// describeCatalog tells the operator where the catalog is.
func (s *Store) describeCatalog() string {
	if database := catalog.DatabaseOf(s.db); database != nil {
		return "the tables cmmail_* in " + database.Name
	}
	return s.opts.catalogFile()
}

// finishEmbeddedCatalog drops the nodes from a new bbolt catalog, makes its file durable, and
// gives the file to the owner of its folder.
func (m *migration) finishEmbeddedCatalog() error {
	if err := m.to.update(func(t *txn) { cluster.ForgetAll(t.Txn) }); err != nil {
		return err
	}
	if err := disk.SyncDir(m.to.opts.Dir); err != nil {
		return err
	}
	return disk.Adopt(m.to.opts.catalogFile())
}

// moveHoldsToNewNode files this machine's record and holds under its id in the new shared store.
func (m *migration) moveHoldsToNewNode() error {
	oldID := m.from.nodeID()
	newID, _, err := cluster.NodeID(m.to.opts.Dir)
	if err != nil {
		return err
	}
	if err := cluster.SaveNodeID(m.to.opts.Dir, newID); err != nil {
		return err
	}

	return m.to.update(func(t *txn) {
		cluster.Rename(t.Txn, oldID, newID)
		for _, tuple := range sendingTable.Of(t, holds) {
			sending := sendingTable.Need(t, tuple[1])
			if !m.from.shared() || sending.HeldAt == oldID {
				sending.HeldAt = newID
				t.putSending(sending)
			}
		}
	})
}
