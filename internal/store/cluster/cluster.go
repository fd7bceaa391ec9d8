// Package cluster lets the nodes of a shared store see each other and divide work by leases.
//
// Nodes never talk to each other directly. Each keeps its own record in the catalog up to date,
// and reads the records of the others. A process has one [Member]. Within a transaction, it
// learns about the other nodes from a [Txn]. A store that is not shared is a cluster of one,
// whose leases exist only in memory.
package cluster

import (
	"log/slog"
	"sync"
	"time"

	"cmmail/internal/store/catalog"
	"cmmail/internal/store/tables"
)

// NodeLifetime is how long a silent node keeps its leases. It is longer than the time for which
// a node that hangs can keep the others from writing their heartbeats.
const NodeLifetime = 15 * time.Second

var (
	nodeTable  = tables.Of[record](tables.Nodes)
	leaseTable = tables.Of[Process](tables.Leases)
)

// A Process is one run of a program on a node. Node is empty in a store that is not shared.
type Process struct {
	Node string `json:"node,omitempty"`
	Run  string `json:"run"`
}

// A record is what a node tells the others about itself.
type record struct {
	Name string `json:"name"`
	Run  string `json:"run"`
	// Until is when the node counts as dead, by the database's clock.
	Until time.Time `json:"until,omitzero"`
	// Key is the public half of the server key that the node's own files are encrypted under.
	Key string `json:"key"`
	Activity
	Offer Offer `json:"crew,omitzero"`
}

// Activity is what a node is using, and the others must therefore not delete.
type Activity struct {
	// Pins is set while the node writes a backup, for which deleted blobs stay if there is room.
	Pins bool `json:"pins,omitempty"`
	// Watches has the ids of the media that the node is streaming.
	Watches []string `json:"watches,omitempty"`
}

// Store is what a [Member] needs of the store that it belongs to.
type Store interface {
	View(read func(*catalog.Txn)) error
	Update(change func(*catalog.Txn)) error
	// UpdateAtOnce is like Update, but does not queue behind this process's other writers.
	UpdateAtOnce(change func(*catalog.Txn)) error
	// CatalogFault returns why the catalog is known to be down, or nil.
	CatalogFault() error
	// ServerKey returns the public half of the key that the catalog's secrets are under.
	ServerKey(t *catalog.Txn) string
	// Activity returns what this process is using at the moment.
	Activity() Activity
}

// Config describes a [Member].
type Config struct {
	Self Process
	// Dir is the node's data_dir. With the host name, it names the node for the operator.
	Dir string
	// Shared says that other nodes may have the store open too.
	Shared bool
	Store  Store
	Log    *slog.Logger
}

// A Member is this process's place in the cluster. It is safe for concurrent use.
type Member struct {
	cfg Config

	// leases has the names of the leases that this process holds or is taking.
	leases sync.Map

	// announcing is held while the record is written, so that an older one cannot follow a newer.
	announcing sync.Mutex
	wake       chan struct{}

	mu        sync.Mutex // guards the fields below
	key       string
	offer     Offer
	announced record
	heard     Offer
}

// New returns a member that has not joined yet. See [Txn.Join] and [Member.Run].
func New(cfg Config) *Member {
	return &Member{cfg: cfg, wake: make(chan struct{}, 1)}
}

// Self identifies this process.
func (m *Member) Self() Process {
	return m.cfg.Self
}

// A Txn is the cluster as a member sees it within one transaction of the catalog.
type Txn struct {
	txn    *catalog.Txn
	member *Member
	peers  map[string]record // caches the result of livePeers
}

// In returns the member's view of the cluster within a transaction.
func (m *Member) In(t *catalog.Txn) Txn {
	return Txn{txn: t, member: m}
}

// inTxn adapts a function for the transactions of [Store].
func (m *Member) inTxn(use func(*Txn)) func(*catalog.Txn) {
	return func(t *catalog.Txn) {
		view := m.In(t)
		use(&view)
	}
}

// clock returns the time that all nodes agree on.
func (t *Txn) clock() time.Time {
	now, err := t.txn.Tx.Now()
	t.txn.Fail(err)
	return now
}

// livePeers returns the other nodes that are running, by id.
func (t *Txn) livePeers() map[string]record {
	if t.peers != nil || !t.member.cfg.Shared {
		return t.peers
	}
	now := t.clock()
	t.peers = map[string]record{}
	for id, node := range nodeTable.All(t.txn, "") {
		if id != t.member.Self().Node && node.Until.After(now) {
			t.peers[id] = node
		}
	}
	return t.peers
}

// IsLivePeer reports whether p is another process that is still running.
func (t *Txn) IsLivePeer(p Process) bool {
	return p != t.member.Self() && t.livePeers()[p.Node].Run == p.Run
}

// PeerNames returns the names of the other nodes that are running.
func (t *Txn) PeerNames() []string {
	var names []string
	for _, peer := range t.livePeers() {
		names = append(names, peer.Name)
	}
	return names
}

// PeerActivity returns what the other running nodes are using, all together.
func (t *Txn) PeerActivity() Activity {
	var all Activity
	for _, peer := range t.livePeers() {
		all.Pins = all.Pins || peer.Pins
		all.Watches = append(all.Watches, peer.Watches...)
	}
	return all
}
