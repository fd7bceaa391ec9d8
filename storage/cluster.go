package storage

import (
	"cmmail/internal/store/catalog"
	"cmmail/internal/store/cluster"
	"cmmail/internal/store/datadir"
)

// ErrLeased means that someone else holds the lease on some work.
var ErrLeased = cluster.ErrLeased

// Lease reserves the named work for the caller alone, among all nodes. The lease lasts until
// release is called or this node falls silent. If someone else holds it, the error is [ErrLeased].
func (s *Store) Lease(name string) (release func(), err error) {
	return s.member.Lease(name)
}

// Leads reports whether this node is the leader for the named work. It becomes the leader if
// there is none, and stays the leader for as long as it runs.
func (s *Store) Leads(name string) (bool, error) {
	return s.member.Leads(name)
}

// A Crew is the status of a node's transcoder. The store carries it to the other nodes, and does
// not act on it.
type Crew struct {
	// Converts says that the node can transcode.
	Converts bool `json:"converts,omitempty"`
	// Wants has a list of numbers for each media id. The caller decides what they mean.
	Wants map[string][]int `json:"wants,omitempty"`
}

// Offer passes the status of this node's transcoder to the other nodes, soon.
func (s *Store) Offer(c Crew) {
	s.member.SetOffer(cluster.Offer(c))
}

// Others returns the offers of all other nodes together, as they were a moment ago. Converts is
// set if any node set it, and the lists in Wants are joined.
func (s *Store) Others() Crew {
	return Crew(s.member.PeerOffers())
}

// A Node is one data_dir that uses a shared store.
type Node struct {
	ID string `json:"id"`
	// Name gives its host and its folder.
	Name     string `json:"name"`
	Running  bool   `json:"running"`
	Converts bool   `json:"converts"`
	// Holds counts its holders, such as queued messages, that keep media from being evicted.
	Holds int `json:"holds"`
	// Leases names the work that it alone is doing.
	Leases []string `json:"leases"`
}

// Nodes lists the nodes that are running, and those that stopped with work left.
func (s *Store) Nodes() (all []Node, err error) {
	err = s.view(func(t *txn) {
		all = t.nodes()
	})
	return all, err
}

func (t *txn) nodes() []Node {
	var all []Node
	for _, n := range t.cluster.Nodes(t.store.opts.Serves) {
		holdCount := len(t.holdersAt(n.ID))
		// A command has a record while it runs, but is not a node of its own.
		if n.ID == t.store.nodeID() && !n.Running && holdCount == 0 {
			continue
		}
		all = append(all, Node{
			ID:       n.ID,
			Name:     n.Name,
			Running:  n.Running,
			Converts: n.Converts,
			Holds:    holdCount,
			Leases:   n.Leases,
		})
	}
	return all
}

// ForgetNode gives up on a node that will not come back, and releases its holds.
func (s *Store) ForgetNode(id string) error {
	var holders []string
	err := s.view(func(t *txn) {
		t.cluster.NeedStopped(id)
		holders = t.holdersAt(id)
	})
	if err != nil {
		return err
	}
	for _, holder := range holders {
		if err := s.Release(holder); err != nil {
			return err
		}
	}
	return s.update(func(t *txn) { cluster.Forget(t.Txn, id) })
}

// nodeID is empty in a store that is not shared.
func (s *Store) nodeID() string {
	return s.member.Self().Node
}

func (s *Store) newMember(node string, shared bool) *cluster.Member {
	return cluster.New(cluster.Config{
		Self:   cluster.Process{Node: node, Run: randomID()},
		Dir:    s.opts.Dir,
		Shared: shared,
		Store:  clusterStore{store: s},
		Log:    s.log,
	})
}

func (s *Store) joinCluster(hasNodeID bool) error {
	if !hasNodeID {
		if err := cluster.SaveNodeID(s.opts.Dir, s.nodeID()); err != nil {
			return err
		}
	}
	return s.transact(s.db.Update, func(t *txn) {
		// A migration or a key rotation may have begun while the blobs were probed. Each waits
		// only for nodes that have a record, so the check must share a transaction with the record.
		t.admit()
		t.cluster.Join()
	})
}

// leaveCluster ends this node's leases. The node stays listed only if it has work left.
func (s *Store) leaveCluster() {
	if !s.shared() {
		return
	}
	// If this fails, the node's record expires.
	_ = s.update(func(t *txn) {
		t.cluster.Leave(func() bool {
			return datadir.HasMail(s.opts.Dir) || len(t.holdersAt(s.nodeID())) > 0
		})
	})
}

// clusterStore implements [cluster.Store].
type clusterStore struct {
	store *Store
}

func (c clusterStore) View(read func(*catalog.Txn)) error {
	return c.store.view(func(t *txn) { read(t.Txn) })
}

func (c clusterStore) Update(change func(*catalog.Txn)) error {
	return c.store.update(func(t *txn) { change(t.Txn) })
}

func (c clusterStore) UpdateAtOnce(change func(*catalog.Txn)) error {
	return c.store.transact(c.store.db.Update, func(t *txn) { change(t.Txn) })
}

func (c clusterStore) CatalogFault() error {
	return c.store.health.catalog.get()
}

func (c clusterStore) ServerKey(t *catalog.Txn) string {
	return readMeta(t, metaKey)
}

func (c clusterStore) Activity() cluster.Activity {
	s := c.store
	return cluster.Activity{Pins: s.pins.Load() > 0, Watches: s.viewers.mediaAtRisk(s.now())}
}
