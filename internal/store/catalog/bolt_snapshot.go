package catalog

import bolt "go.etcd.io/bbolt"

// Snapshot copies the whole file, whichever tables are named.
func (c boltCatalog) Snapshot(path string, _ []string) error {
	return c.db.View(func(tx *bolt.Tx) error {
		return tx.CopyFile(path, 0o600)
	})
}
