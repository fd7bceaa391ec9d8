package cluster

import (
	"log/slog"
	"path/filepath"
	"testing"
	"time"

	"cmmail/internal/store/catalog"
)

// A testNode is a member with its [Store]. The nodes of a test share one bbolt catalog.
type testNode struct {
	*Member
	t        *testing.T
	db       catalog.Catalog
	activity Activity
}

func newCatalog(t *testing.T) catalog.Catalog {
	t.Helper()
	db, err := catalog.OpenFile(filepath.Join(t.TempDir(), "catalog.db"), 0)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { db.Close() })
	return db
}

func newNode(t *testing.T, db catalog.Catalog, self Process) *testNode {
	n := &testNode{t: t, db: db}
	n.Member = New(Config{
		Self:   self,
		Dir:    "/" + self.Node,
		Shared: self.Node != "",
		Store:  n,
		Log:    slog.New(slog.DiscardHandler),
	})
	return n
}

func join(t *testing.T, db catalog.Catalog, node, run string) *testNode {
	t.Helper()
	n := newNode(t, db, Process{Node: node, Run: run})
	n.do((*Txn).Join)
	return n
}

func twoNodes(t *testing.T) (a, b *testNode) {
	t.Helper()
	db := newCatalog(t)
	return join(t, db, "a", "a1"), join(t, db, "b", "b1")
}

func transact(begin func(func(catalog.Tx) error) error, use func(*catalog.Txn)) error {
	return begin(func(tx catalog.Tx) error {
		t := &catalog.Txn{Tx: tx, Now: time.Now()}
		use(t)
		return t.Err
	})
}

func (n *testNode) View(read func(*catalog.Txn)) error {
	return transact(n.db.View, read)
}

func (n *testNode) Update(change func(*catalog.Txn)) error {
	return transact(n.db.Update, change)
}

func (n *testNode) UpdateAtOnce(change func(*catalog.Txn)) error {
	return n.Update(change)
}

func (n *testNode) CatalogFault() error {
	return nil
}

func (n *testNode) ServerKey(*catalog.Txn) string {
	return "first key"
}

func (n *testNode) Activity() Activity {
	return n.activity
}

func (n *testNode) check(err error) {
	n.t.Helper()
	if err != nil {
		n.t.Fatal(err)
	}
}

// try runs a transaction and returns its error.
func (n *testNode) try(use func(*Txn)) error {
	return n.Update(n.inTxn(use))
}

// do runs a transaction that must succeed.
func (n *testNode) do(use func(*Txn)) {
	n.t.Helper()
	n.check(n.try(use))
}

// ask returns what a question gives within a transaction.
func ask[T any](n *testNode, question func(*Txn) T) (answer T) {
	n.t.Helper()
	n.check(n.View(n.inTxn(func(t *Txn) {
		answer = question(t)
	})))
	return answer
}
