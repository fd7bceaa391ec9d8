// Package tables declares the extra tables in the store's catalog: those for sessions, settings,
// boards and the like. They share the store's backups, its migrations and its key.
package tables

import "cmmail/internal/store/catalog"

// The extra tables and indexes, with their keys. A new one also needs a migration of the schema
// in package catalog.
var (
	Owners       = declare("owners")          // owner
	Sessions     = declare("passes")          // hash of the token
	SessionEnds  = declare("pass_ends")       // time, hash of the token
	Codes        = declare("codes")           // link id
	Rates        = declare("rates")           // what is limited
	RateEnds     = declare("rate_ends")       // time, what is limited
	PrefetchJobs = declare("errands", "url")  // owner, job id
	PrefetchDue  = declare("errands_due")     // time, job id, owner
	Boards       = declare("boards", "token") // board id: the hash of its token
	OwnerBoards  = declare("owner_boards")    // owner, board id
	Posts        = declare("posts")           // board id, post id
	PublicKeys   = declare("public_keys")     // a recipient's address
)

// Batch bounds the rows that one transaction clears away, so that mail never waits long.
const Batch = 500

// A Catalog runs transactions, and returns the first error of each.
type Catalog struct {
	View, Update func(func(Txn)) error
}

// A Txn is a transaction of the store.
type Txn struct {
	*catalog.Txn
	Store
}

// Store is what the store does within a [Txn].
type Store interface {
	// Seal encrypts a secret under the server key, and Unseal reverses that.
	Seal(secret []byte) Sealed
	Unseal(sealed Sealed) []byte
	// IsLeased reports whether any node is at the work of that name.
	IsLeased(name string) bool
	// HasSending reports whether there is such a sending, and it has not ended.
	HasSending(id string) bool
	// DeleteSending withdraws a sending, if there is one.
	DeleteSending(id string)
}
