package catalog

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"cmmail/internal/testenv"
)

const (
	numbers Table[int] = "numbers"
	tuples  Index      = "tuples"
)

// inTxn runs use in a new catalog, and returns the error that the transaction has recorded.
func inTxn(t *testing.T, use func(txn *Txn)) error {
	return openFile(t).Update(func(tx Tx) error {
		txn := &Txn{Tx: tx, Now: time.Unix(1000, 0)}
		use(txn)
		return txn.Err
	})
}

func wantPrinted(t *testing.T, got any, want string) {
	t.Helper()
	if fmt.Sprint(got) != want {
		t.Errorf("got %v, want %s", got, want)
	}
}

func TestATableIsReadByPrefixAndInPages(t *testing.T) {
	testenv.Check(t, inTxn(t, func(txn *Txn) {
		for i, key := range []string{"b", "a", "ab", "c", "gone"} {
			numbers.Put(txn, key, i)
		}
		numbers.Delete(txn, "gone")

		wantPrinted(t, numbers.All(txn, "a"), "map[a:1 ab:2]")
		wantPrinted(t, numbers.KeysUnder(txn, ""), "[a ab b c]")
		wantPrinted(t, numbers.KeysAfter(txn, "a", 2), "[ab b]")
		wantPrinted(t, numbers.KeysAfter(txn, "c", 2), "[]")
	}))
}

func TestATxnKeepsItsFirstError(t *testing.T) {
	err := inTxn(t, func(txn *Txn) {
		numbers.Get(txn, "optional")
		numbers.Need(txn, "first")
		numbers.Need(txn, "second")
		numbers.Put(txn, "fine", 1)
	})
	wantPrinted(t, err, `catalog: numbers "first" is missing`)
}

func TestADamagedRecordEndsAWalk(t *testing.T) {
	err := inTxn(t, func(txn *Txn) {
		numbers.Put(txn, "a", 1)
		txn.Fail(txn.Tx.Put(string(numbers), "b", []byte("{")))
		numbers.Put(txn, "c", 3)
		wantPrinted(t, numbers.All(txn, ""), "map[a:1]")
	})
	if !strings.Contains(fmt.Sprint(err), `numbers "b"`) {
		t.Errorf("got %v, want an error that names the record", err)
	}
}

func TestIDsCountUpForEachTable(t *testing.T) {
	testenv.Check(t, inTxn(t, func(txn *Txn) {
		ids := []string{txn.NextID("a"), txn.NextID("a"), txn.NextID("b")}
		wantPrinted(t, ids, "[00000001 00000002 00000001]")
	}))
}

func TestAnIndexMatchesWholeElements(t *testing.T) {
	testenv.Check(t, inTxn(t, func(txn *Txn) {
		tuples.Add(txn, "bob", "2", "y")
		tuples.Add(txn, "bob", "1", "x")
		tuples.Add(txn, "bobby", "3", "z")

		wantPrinted(t, tuples.Under(txn, "bob"), "[[1 x] [2 y]]")
		wantPrinted(t, tuples.Has(txn, "bo"), "false")
		wantPrinted(t, tuples.Has(txn, "bob", "1", "x"), "true")
		tuples.Remove(txn, "bob", "1", "x")
		wantPrinted(t, tuples.First(txn, "bob"), "[2 y]")
	}))
}

func TestDueReturnsTheOldestUpToNow(t *testing.T) {
	testenv.Check(t, inTxn(t, func(txn *Txn) {
		tuples.Add(txn, TimeKey(txn.Now.Add(time.Second)), "later")
		tuples.Add(txn, TimeKey(txn.Now), "now")
		tuples.Add(txn, TimeKey(time.Unix(15, 0)), "earlier")
		tuples.Add(txn, TimeKey(time.Time{}), "unset")

		wantPrinted(t, tuples.Due(txn, 10), "[unset earlier now]")
		wantPrinted(t, tuples.Due(txn, 2), "[unset earlier]")
	}))
}
