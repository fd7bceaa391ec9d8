// Package annex lends the store's catalog to packages that keep tables of their own in it,
// such as owners' settings and boards. Those then share its backups, its migrations and its key.
package annex

import "cmmail/internal/catalog"

// The tables and indexes of the annex, with their keys. Each needs a place in [Names], and a
// migration of the schema in package catalog.
const (
	Owners      = "owners"       // owner
	Passes      = "passes"       // hash of the token
	PassEnds    = "pass_ends"    // time, hash of the token
	Codes       = "codes"        // link id
	Rates       = "rates"        // what is rationed
	RateEnds    = "rate_ends"    // time, what is rationed
	Errands     = "errands"      // owner, errand id
	ErrandsDue  = "errands_due"  // time, errand id, owner
	Boards      = "boards"       // board id: the hash of its token
	OwnerBoards = "owner_boards" // owner, board id
	Posts       = "posts"        // board id, post id
	PublicKeys  = "public_keys"  // a recipient's address
)

// Names lists them all.
var Names = []string{Owners, Passes, PassEnds, Codes, Rates, RateEnds, Errands, ErrandsDue, Boards, OwnerBoards, Posts, PublicKeys}

// Secrets names the field of a table's records that holds what [Store.Seal] has given. The store
// seals those anew when its key is replaced.
var Secrets = map[string]string{Boards: "token", Errands: "url"}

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
	Seal(secret []byte) []byte
	Unseal(sealed []byte) []byte
	// IsLeased reports whether any node is at the work of that name.
	IsLeased(name string) bool
	// HasSending reports whether there is such a sending, and it has not ended.
	HasSending(id string) bool
	// DeleteSending withdraws a sending, if there is one.
	DeleteSending(id string)
}
