package keyring

import (
	"cmmail/internal/store/tables"
	"cmmail/storage"
)

var publicKeyTable = tables.Of[[]byte](tables.PublicKeys)

// Imported returns the key that was imported for an address, or nil.
func Imported(store *storage.Store, addr string) (key []byte, err error) {
	err = store.Annex().View(func(t tables.Txn) { key, _ = publicKeyTable.Get(t, addr) })
	return key, err
}

// AllImported returns all imported keys, by address.
func AllImported(store *storage.Store) (map[string][]byte, error) {
	keys := map[string][]byte{}
	return keys, store.Annex().View(func(t tables.Txn) {
		publicKeyTable.Each(t, "", func(addr string, key []byte) bool {
			keys[addr] = key
			return true
		})
	})
}

// Import files keys by address, in place of earlier ones. A nil key removes one.
func Import(store *storage.Store, keys map[string][]byte) error {
	return store.Annex().Update(func(t tables.Txn) {
		for addr, key := range keys {
			if key == nil {
				publicKeyTable.Delete(t, addr)
			} else {
				publicKeyTable.Put(t, addr, key)
			}
		}
	})
}
