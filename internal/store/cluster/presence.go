package cluster

import (
	"cmp"
	"context"
	"errors"
	"os"
	"reflect"
	"slices"
	"time"
)

const (
	// heartbeat is how often a node writes its record when nothing in it has changed.
	heartbeat = 3 * time.Second
	// pollInterval is how often a node looks for changes that nobody woke it for.
	pollInterval = time.Second
	// minGap lies between two writes of the record, so that a burst of changes costs one write.
	minGap = 100 * time.Millisecond
)

// Name names this node for the operator, by its host and its folder.
func (m *Member) Name() string {
	host, _ := os.Hostname() // Without a host name, the folder still says something.
	return host + ":" + m.cfg.Dir
}

// SetKey tells the other nodes, soon, which server key this node's own files are under.
func (m *Member) SetKey(public string) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.key = public
	m.Wake()
}

// Wake makes [Member.Run] look for changes in this node's record without waiting for its next poll.
func (m *Member) Wake() {
	select {
	case m.wake <- struct{}{}:
	default:
	}
}

// HasAnnouncedWatch reports whether the other nodes have been told that this one streams a media.
func (m *Member) HasAnnouncedWatch(media string) bool {
	return slices.Contains(m.lastAnnounced().Watches, media)
}

func (m *Member) lastAnnounced() record {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.announced
}

// ownRecord returns what this node would announce now.
func (m *Member) ownRecord() record {
	own := record{Name: m.Name(), Run: m.Self().Run, Activity: m.cfg.Store.Activity()}

	m.mu.Lock()
	defer m.mu.Unlock()
	own.Key = m.key
	own.Offer = m.offer
	return own
}

// Run keeps this node's record up to date until ctx ends.
func (m *Member) Run(ctx context.Context) {
	lastBeat := time.Now()
	failing := false
	for m.awaitTurn(ctx) {
		if time.Since(lastBeat) < heartbeat && reflect.DeepEqual(m.ownRecord(), m.lastAnnounced()) {
			continue
		}
		if err := m.Announce(); err != nil {
			// The store logs an outage of the catalog itself.
			if !failing && m.cfg.Store.CatalogFault() == nil {
				m.cfg.Log.Error("cannot tell the other nodes that this one runs", "error", err)
			}
			failing = true
			continue
		}
		lastBeat = time.Now()
		failing = false
	}
}

// awaitTurn waits until it is time to look at the record again. It returns false if ctx has ended.
func (m *Member) awaitTurn(ctx context.Context) bool {
	select {
	case <-ctx.Done():
		return false
	case <-time.After(minGap):
	}

	select {
	case <-ctx.Done():
	case <-m.wake:
	case <-time.After(pollInterval):
	}
	return ctx.Err() == nil
}

// Announce writes this node's record now.
func (m *Member) Announce() error {
	if err := m.cfg.Store.CatalogFault(); err != nil {
		return err
	}
	if !m.cfg.Shared {
		return nil
	}

	m.announcing.Lock()
	defer m.announcing.Unlock()
	own := m.ownRecord()
	err := m.cfg.Store.UpdateAtOnce(m.inTxn(func(t *Txn) {
		old, found := nodeTable.Get(t.txn, m.Self().Node)
		if found && old.Run != own.Run && old.Until.After(t.clock()) {
			t.txn.Fail(errors.New(old.Name + " has a copy of this node's data_dir: stop it, and give it an empty one"))
			return
		}
		t.putOwn(own)
	}))
	if err != nil {
		return err
	}

	m.mu.Lock()
	defer m.mu.Unlock()
	m.announced = own
	return nil
}

// Join takes the place of this node's previous process, which ends the leases of that process.
func (t *Txn) Join() {
	t.putOwn(t.member.ownRecord())
}

func (t *Txn) putOwn(own record) {
	id := t.member.Self().Node
	old, _ := nodeTable.Get(t.txn, id)
	own.Key = cmp.Or(own.Key, old.Key, t.member.cfg.Store.ServerKey(t.txn))
	own.Until = t.clock().Add(NodeLifetime).UTC()
	nodeTable.Put(t.txn, id, own)
}

// Leave ends this node's leases. If keepRecord returns true, the node stays listed as stopped,
// with the key that it needs. Otherwise it leaves no trace.
func (t *Txn) Leave(keepRecord func() bool) {
	self := t.member.Self()
	old, _ := nodeTable.Get(t.txn, self.Node)
	if old.Run != self.Run {
		return // Another process has taken this one's place.
	}
	if keepRecord() {
		nodeTable.Put(t.txn, self.Node, record{Name: old.Name, Key: old.Key})
		return
	}
	nodeTable.Delete(t.txn, self.Node)
}
