package cluster

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"cmmail/internal/store/catalog"
)

// A Node describes one data_dir for the operator.
type Node struct {
	ID   string
	Name string
	// Converts is false, and Leases is empty, unless the node is running.
	Running  bool
	Converts bool
	Leases   []string
}

// Nodes lists every node that has a record, sorted by name. This process's own node counts as
// running only if isServer is set.
func (t *Txn) Nodes(isServer bool) []Node {
	if !t.member.cfg.Shared {
		return nil
	}

	var nodes []Node
	leases := leaseTable.All(t.txn, "")
	for id, rec := range nodeTable.All(t.txn, "") {
		_, isLivePeer := t.livePeers()[id]
		isSelf := id == t.member.Self().Node

		node := Node{ID: id, Name: rec.Name, Leases: []string{}}
		if isLivePeer || (isSelf && isServer) {
			node.Running = true
			node.Converts = rec.Offer.Converts
			node.Leases = leasesOf(Process{Node: id, Run: rec.Run}, leases)
		}
		nodes = append(nodes, node)
	}
	slices.SortFunc(nodes, func(a, b Node) int { return cmp.Compare(a.Name, b.Name) })
	return nodes
}

// leasesOf returns the sorted names of a process's leases. The result is never nil, so that its
// JSON is always a list.
func leasesOf(p Process, leases map[string]Process) []string {
	names := []string{}
	for name, holder := range leases {
		if holder == p {
			names = append(names, name)
		}
	}
	slices.Sort(names)
	return names
}

// NodesWithoutKey returns the sorted names of the other nodes, running or not, whose files are
// under a key other than this one.
func (t *Txn) NodesWithoutKey(public string) []string {
	if !t.member.cfg.Shared {
		return nil
	}
	var names []string
	for id, node := range nodeTable.All(t.txn, "") {
		if id != t.member.Self().Node && node.Key != public {
			names = append(names, node.Name)
		}
	}
	slices.Sort(names)
	return names
}

// NeedStopped fails the transaction unless id names another node that is not running.
func (t *Txn) NeedStopped(id string) {
	_, isLivePeer := t.livePeers()[id]
	if _, found := nodeTable.Get(t.txn, id); !found {
		t.txn.Fail(fmt.Errorf("there is no node %q", id))
		return
	}
	if isLivePeer || id == t.member.Self().Node {
		t.txn.Fail(fmt.Errorf("node %s is running, or is the one that was asked", id))
	}
}

// Forget deletes a node's record.
func Forget(t *catalog.Txn, id string) {
	nodeTable.Delete(t, id)
}

// ForgetAll deletes every node's record, for a catalog that is no longer shared.
func ForgetAll(t *catalog.Txn) {
	t.Fail(t.Tx.Clear(string(nodeTable)))
}

// Rename files a node's record, if it has one, under another id. The node then counts as stopped.
func Rename(t *catalog.Txn, oldID, newID string) {
	node, found := nodeTable.Get(t, oldID)
	if !found {
		return
	}
	node.Until = time.Time{}
	nodeTable.Delete(t, oldID)
	nodeTable.Put(t, newID, node)
}
