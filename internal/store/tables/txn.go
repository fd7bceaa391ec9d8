package tables

import (
	"time"

	"cmmail/internal/store/catalog"
)

// Batch is the most rows that one background transaction should change. The catalog has one
// writer at a time, so a longer transaction would keep mail waiting.
const Batch = 500

// A Catalog runs transactions. Each function returns the first error of its transaction.
type Catalog struct {
	View, Update func(func(Txn)) error
}

// A Txn is a transaction of the store.
type Txn struct {
	*catalog.Txn
	Store
}

// Store is what the store can do for the user of a [Txn], as a part of that transaction.
type Store interface {
	// Seal encrypts a secret under the server key.
	Seal(secret []byte) Sealed
	// Unseal reverses Seal.
	Unseal(sealed Sealed) []byte
	// IsLeased reports whether any node holds the lease of that name.
	IsLeased(name string) bool
	// KeysLostSince reports whether a repair has found since then that public keys may be gone.
	KeysLostSince(when time.Time) bool
	// HasSending reports whether a sending exists and has not ended.
	HasSending(id string) bool
	// DeleteSending withdraws a sending, if it exists.
	DeleteSending(id string)
}
