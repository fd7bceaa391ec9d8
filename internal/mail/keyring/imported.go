package keyring

import (
	"time"

	"cmmail/internal/store/tables"
	"cmmail/storage"
)

// publicKeyTable holds the imported keys, each under the [Name] of an address.
var publicKeyTable = tables.Of[[]byte](tables.PublicKeys)

// Imported returns the key that was imported for an address, or nil.
func Imported(store *storage.Store, addr string) ([]byte, error) {
	var key []byte
	err := store.Annex().View(func(txn tables.Txn) {
		key, _ = publicKeyTable.Get(txn, addr)
	})
	return key, err
}

// LostSince reports whether imported keys may have been lost to damage since some time. In doubt
// they may.
func LostSince(store *storage.Store, when time.Time) bool {
	var lost bool
	err := store.Annex().View(func(txn tables.Txn) {
		lost = txn.KeysLostSince(when)
	})
	return lost || err != nil
}

// AllImported returns all imported keys, by address.
func AllImported(store *storage.Store) (map[string][]byte, error) {
	keys := map[string][]byte{}
	err := store.Annex().View(func(txn tables.Txn) {
		publicKeyTable.Each(txn, "", func(addr string, key []byte) bool {
			keys[addr] = key
			return true
		})
	})
	return keys, err
}

// Import stores keys by address, in place of any earlier ones. A nil key removes the address's key.
func Import(store *storage.Store, keys map[string][]byte) error {
	return store.Annex().Update(func(txn tables.Txn) {
		for addr, key := range keys {
			if key == nil {
				publicKeyTable.Delete(txn, addr)
			} else {
				publicKeyTable.Put(txn, addr, key)
			}
		}
	})
}
