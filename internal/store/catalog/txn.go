package catalog

import (
	"fmt"
	"time"
)

// A Txn is a [Tx] that keeps its first error, which rolls it back. The code that uses one can
// then read as the rule it implements.
type Txn struct {
	Tx  Tx
	Now time.Time // by this process's clock, when it began
	Err error
}

// A Handle is a Txn, or what embeds one.
type Handle interface{ txn() *Txn }

func (t *Txn) txn() *Txn { return t }

// Fail notes an error, unless it is nil or there is one already.
func (t *Txn) Fail(err error) {
	if t.Err == nil {
		t.Err = err
	}
}

// NextID counts up. Ids sort by age until there have been 2^32.
func (t *Txn) NextID(table string) string {
	n, err := t.Tx.Sequence(table)
	t.Fail(err)
	t.Fail(t.Tx.SetSequence(table, n+1))
	return fmt.Sprintf("%08x", n+1)
}
