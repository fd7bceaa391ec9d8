package storage

import (
	"cmp"
	"context"
	"errors"
	"os"
	"reflect"
	"sync"
	"time"
)

// The nodes of a shared store never talk to each other. Each keeps a record in the catalog
// up to date, and reads the others'.
const (
	heartbeat = 3 * time.Second
	// nodeLifetime is how long a silent node keeps its leases. It outlasts the time for which
	// a node that hangs can keep the others from writing.
	nodeLifetime = 15 * time.Second
)

// A process is one run of a program on a node. In a store that is not shared, it has no node.
type process struct {
	Node string `json:"node,omitempty"`
	Run  string `json:"run"`
}

type nodeRecord struct {
	Name  string    `json:"name"`
	Run   string    `json:"run"`
	Until time.Time `json:"until,omitzero"` // by the database's clock
	// Key is the public half of the server key that its queue is under.
	Key     string   `json:"key"`
	Pins    bool     `json:"pins,omitempty"`    // see [txn.pinned]
	Watches []string `json:"watches,omitempty"` // media ids
	Crew    Crew     `json:"crew,omitzero"`
}

// Crew is what nodes tell each other about converting.
type Crew struct {
	Converts bool `json:"converts,omitempty"`
	// Wants has, by media id, why someone waits for its conversion.
	Wants map[string][]int `json:"wants,omitempty"`
}

// presence is what this node tells the others, and has heard from them.
type presence struct {
	announcing sync.Mutex // so that an older record cannot follow a newer one
	changed    chan struct{}

	mu        sync.Mutex
	own, said nodeRecord
	heard     Crew
}

func (p *presence) change(edit func(*nodeRecord)) {
	p.mu.Lock()
	defer p.mu.Unlock()
	edit(&p.own)
}

func (p *presence) lastSaid() nodeRecord {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.said
}

// Offer tells the other nodes, soon, what this one can do and what it waits for.
func (s *Store) Offer(c Crew) {
	s.presence.change(func(n *nodeRecord) {
		if !reflect.DeepEqual(n.Crew, c) {
			n.Crew = c
			s.nudge()
		}
	})
}

// Others returns the offers of all other nodes together, as they were a moment ago.
func (s *Store) Others() Crew {
	s.presence.mu.Lock()
	defer s.presence.mu.Unlock()
	return s.presence.heard
}

func (s *Store) nudge() {
	select {
	case s.presence.changed <- struct{}{}:
	default:
	}
}

func (s *Store) ownRecord() (n nodeRecord) {
	s.presence.change(func(own *nodeRecord) { n = *own })
	host, _ := os.Hostname()
	n.Name, n.Run, n.Pins, n.Watches = host+":"+s.opts.Dir, s.process.Run, s.pins.Load() > 0, s.viewers.media(s.now(), true)
	return n
}

func (s *Store) keepPresent(ctx context.Context) {
	last, failing := time.Now(), false
	for sleep(ctx, 100*time.Millisecond) {
		select {
		case <-ctx.Done():
			return
		case <-s.presence.changed:
		case <-time.After(time.Second):
		}
		if time.Since(last) < heartbeat && reflect.DeepEqual(s.ownRecord(), s.presence.lastSaid()) {
			continue
		}
		err := s.announce()
		if err == nil {
			last = time.Now()
		} else if !failing && s.health.catalog.get() == nil {
			s.log.Error("cannot tell the other nodes that this one runs", "error", err)
		}
		failing = err != nil
	}
}

// announce writes this node's record. It does not queue behind this node's other writers.
func (s *Store) announce() error {
	if err := s.health.catalog.get(); err != nil || !s.shared() {
		return err
	}
	p := &s.presence
	p.announcing.Lock()
	defer p.announcing.Unlock()
	own := s.ownRecord()
	err := s.transact(s.db.Update, func(t *txn) {
		if old, found := nodeTable.Get(t, s.process.Node); found && old.Run != own.Run && old.Until.After(t.clock()) {
			t.Fail(errors.New(old.Name + " has a copy of this node's data_dir: stop it, and give it an empty one"))
		}
		t.putNode(own)
	})
	if err == nil {
		p.mu.Lock()
		defer p.mu.Unlock()
		p.said = own
	}
	return err
}

// join takes the place of this node's last process, whose leases thereby end.
func (t *txn) join() {
	t.admit()
	t.putNode(t.store.ownRecord())
}

func (t *txn) putNode(n nodeRecord) {
	old, _ := nodeTable.Get(t, t.store.process.Node)
	n.Key, n.Until = cmp.Or(n.Key, old.Key, t.meta(metaKey)), t.clock().Add(nodeLifetime).UTC()
	nodeTable.Put(t, t.store.process.Node, n)
}

// leave ends this node's leases. A node with an empty queue leaves no trace.
func (s *Store) leave() {
	if !s.shared() {
		return
	}
	// If this fails, the record runs out.
	_ = s.update(func(t *txn) {
		switch old, _ := nodeTable.Get(t, s.process.Node); {
		case old.Run != s.process.Run:
		case holdsMail(s.opts.Dir) || t.holders(s.process.Node) != nil:
			nodeTable.Put(t, s.process.Node, nodeRecord{Name: old.Name, Key: old.Key})
		default:
			nodeTable.Delete(t, s.process.Node)
		}
	})
}

func (t *txn) clock() time.Time {
	now, err := t.Tx.Now()
	t.Fail(err)
	return now
}

// others returns the other nodes that are running, by id.
func (t *txn) others() map[string]nodeRecord {
	if t.peers == nil && t.store.shared() {
		now := t.clock()
		t.peers = map[string]nodeRecord{}
		for id, n := range nodeTable.All(t, "") {
			if id != t.store.process.Node && n.Until.After(now) {
				t.peers[id] = n
			}
		}
	}
	return t.peers
}

func (t *txn) isLivePeer(p process) bool {
	return p != t.store.process && t.others()[p.Node].Run == p.Run
}

func (t *txn) hearOthers() {
	all := Crew{Wants: map[string][]int{}}
	for _, peer := range t.others() {
		all.Converts = all.Converts || peer.Crew.Converts
		for media, why := range peer.Crew.Wants {
			all.Wants[media] = append(all.Wants[media], why...)
		}
	}
	if p := &t.store.presence; t.Err == nil {
		p.mu.Lock()
		defer p.mu.Unlock()
		p.heard = all
	}
}
