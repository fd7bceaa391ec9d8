package catalog

import (
	"fmt"
	"time"
)

// A Txn is a [Tx] that remembers its first error, so that the code that uses it need not check
// every call. Whoever begins the transaction must roll it back if Err is set at the end.
type Txn struct {
	Tx Tx
	// Now is when the transaction began, by this process's clock.
	Now time.Time
	Err error
}

// A Handle is a [*Txn], or a type that embeds one.
type Handle interface {
	txn() *Txn
}

func (t *Txn) txn() *Txn {
	return t
}

// Fail records err, unless it is nil or an earlier error is recorded.
func (t *Txn) Fail(err error) {
	if t.Err == nil {
		t.Err = err
	}
}

// NextID returns a new ID from a table's sequence. The first 2^32 IDs sort by age.
func (t *Txn) NextID(table string) string {
	last, err := t.Tx.Sequence(table)
	t.Fail(err)
	next := last + 1
	t.Fail(t.Tx.SetSequence(table, next))
	return fmt.Sprintf("%08x", next)
}
