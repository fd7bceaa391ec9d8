package cluster

import (
	"errors"
	"slices"
	"testing"
	"testing/synctest"
	"time"
)

func TestALeaseExcludesEveryoneUntilItIsReleased(t *testing.T) {
	a, b := twoNodes(t)
	release, err := a.Lease("work")
	a.check(err)

	for _, n := range []*testNode{a, b} {
		if _, err := n.Lease("work"); !errors.Is(err, ErrLeased) {
			t.Errorf("node %s got %v", n.Self().Node, err)
		}
		if !ask(n, func(t *Txn) bool { return t.IsLeased("work") }) {
			t.Errorf("node %s does not see the lease", n.Self().Node)
		}
	}

	release()
	if _, err := b.Lease("work"); err != nil {
		t.Error("after the release:", err)
	}
}

func TestASilentNodeLosesItsLease(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a, b := twoNodes(t)
		release, err := a.Lease("work")
		a.check(err)

		time.Sleep(NodeLifetime - time.Second)
		if _, err := b.Lease("work"); !errors.Is(err, ErrLeased) {
			t.Fatal("within the lifetime:", err)
		}

		time.Sleep(time.Second)
		b.check(b.Announce())
		_, err = b.Lease("work")
		b.check(err)
		if err := a.try(func(t *Txn) { t.NeedLease("work") }); !errors.Is(err, ErrLeased) {
			t.Error("the silent node may go on:", err)
		}

		release()
		if err := b.try(func(t *Txn) { t.NeedLease("work") }); err != nil {
			t.Error("a late release ended the successor's lease:", err)
		}
	})
}

func TestARestartEndsTheLeasesOfThePreviousProcess(t *testing.T) {
	a, b := twoNodes(t)
	_, err := a.Lease("work")
	a.check(err)
	if stale := ask(b, (*Txn).StaleLeases); stale != nil {
		t.Fatal("stale while the holder runs:", stale)
	}

	join(t, a.db, "a", "a2")
	if stale := ask(b, (*Txn).StaleLeases); !slices.Equal(stale, []string{"work"}) {
		t.Fatal("stale after the restart:", stale)
	}
	b.do((*Txn).DropStaleLeases)
	if stale := ask(b, (*Txn).StaleLeases); stale != nil {
		t.Error("stale after dropping:", stale)
	}
}

func TestOneNodeLeadsUntilItLeaves(t *testing.T) {
	a, b := twoNodes(t)
	leads := func(n *testNode) bool {
		leads, err := n.Leads("sweep")
		n.check(err)
		return leads
	}

	for range 2 {
		if !leads(a) || leads(b) {
			t.Fatal("the first node to ask is not the only leader")
		}
	}
	a.do(func(t *Txn) { t.Leave(func() bool { return false }) })
	if !leads(b) {
		t.Error("nobody took over")
	}
}

func TestAnUnsharedStoreLeasesWithoutItsCatalog(t *testing.T) {
	n := newNode(t, nil, Process{Run: "1"})
	release, err := n.Lease("work")
	n.check(err)
	if _, err := n.Lease("work"); !errors.Is(err, ErrLeased) {
		t.Error("while it is held:", err)
	}
	release()
	if _, err := n.Lease("work"); err != nil {
		t.Error("after the release:", err)
	}
}
