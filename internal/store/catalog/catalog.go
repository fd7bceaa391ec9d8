// Package catalog keeps sorted tables of keys and values, in bbolt or in PostgreSQL.
//
// Both give the same promises, so the rules of the store are written once. A reader sees one
// moment. There is one writer at a time, among all processes, and what it commits is durable.
package catalog

import (
	"errors"
	"time"
)

// A Catalog is safe for concurrent use.
type Catalog interface {
	View(read func(Tx) error) error
	// Update rolls back if change fails. If the commit fails, it may have happened all the same.
	Update(change func(Tx) error) error
	// Snapshot writes the tables as they are at one moment to a new bbolt file.
	Snapshot(path string, tables []string) error
	Close() error
}

// A Tx is a transaction. The values that it gives last only as long as it does, and
// those that it is given must not change.
type Tx interface {
	Get(table, key string) (value []byte, found bool, err error)
	// Expect says that these keys are about to be asked for, which may save round trips.
	Expect(table string, keys []string) error
	// Scan visits in order the keys that start with prefix and are not below from, until
	// visit returns false. The table must not change meanwhile.
	Scan(table, prefix, from string, visit func(key string, value []byte) bool) error
	Put(table, key string, value []byte) error
	Delete(table, key string) error
	// Clear deletes all keys.
	Clear(table string) error
	// Sequence returns a number that is kept with a table.
	Sequence(table string) (uint64, error)
	SetSequence(table string, n uint64) error
	// Now is a clock that all who share the catalog agree on.
	Now() (time.Time, error)
}

// maxKey is within what an index of PostgreSQL takes. bbolt has it too, so that every
// catalog can be moved.
const maxKey = 2600

var errLongKey = errors.New("catalog: a name is too long to be filed")

// Copy makes the tables of dst equal to those of src, and returns the count of rows.
// It takes many transactions of dst, so nothing else may use that.
func Copy(dst Catalog, src Tx, tables []string) (total int, _ error) {
	const batchRows, batchBytes = 10_000, 8 << 20
	for _, table := range tables {
		sequence, err := src.Sequence(table)
		if err == nil {
			err = dst.Update(func(tx Tx) error { return errors.Join(tx.Clear(table), tx.SetSequence(table, sequence)) })
		}
		for from, more := "", true; more && err == nil; {
			var rows, size int
			more = false
			err = dst.Update(func(tx Tx) (putErr error) {
				err := src.Scan(table, "", from, func(key string, value []byte) bool {
					if more = rows == batchRows || size > batchBytes; more {
						from = key
						return false
					}
					rows, size, putErr = rows+1, size+len(value), tx.Put(table, key, value)
					return putErr == nil
				})
				return errors.Join(err, putErr)
			})
			total += rows
		}
		if err != nil {
			return total, err
		}
	}
	return total, nil
}
