// Package catalog stores sorted tables of keys and values. Open one with [OpenFile] for bbolt, or
// with [OpenDatabase] and [WithChecksums] for PostgreSQL. Inside a transaction, use [Table] for JSON
// records and [Index] for sorted tuples.
//
// Both kinds give the same guarantees, so the rules of the store are written only once. A reader
// sees a consistent snapshot. There is one writer at a time among all processes, and what it
// commits is durable.
//
// Every record has a checksum. What does not read as it was written fails with [Damage]. [Verify]
// looks for damage, and [Repair] saves the rest.
package catalog

import (
	"errors"
	"time"
)

// A Catalog is a set of tables. It is safe for concurrent use.
type Catalog interface {
	// View runs read in a read-only transaction.
	View(read func(Tx) error) error

	// Update runs change in a transaction, which it rolls back if change fails.
	// If the commit fails, the change may have been stored all the same.
	Update(change func(Tx) error) error

	Close() error
}

// A Tx is a transaction. The values that it returns are valid only until it ends. The values that
// it is given must not be changed afterwards.
type Tx interface {
	Get(table, key string) (value []byte, found bool, err error)

	// Expect announces that these keys are about to be read, which may save round trips.
	Expect(table string, keys []string) error

	// Scan visits, in order, the keys that start with prefix and are not below from. It stops when
	// visit returns false. The table must not change meanwhile.
	Scan(table, prefix, from string, visit func(key string, value []byte) bool) error

	Put(table, key string, value []byte) error
	Delete(table, key string) error

	// Clear deletes all keys of a table, and keeps its sequence.
	Clear(table string) error

	// Sequence returns a counter that is stored with a table. It starts at zero.
	Sequence(table string) (uint64, error)
	SetSequence(table string, n uint64) error

	// Now returns the time by a clock that all users of the catalog share.
	Now() (time.Time, error)
}

// maxKeyLength is within what an index of PostgreSQL accepts. It also holds for bbolt, so that
// every catalog can be moved to PostgreSQL.
const maxKeyLength = 2600

var errLongKey = errors.New("catalog: a name is too long to be filed")
