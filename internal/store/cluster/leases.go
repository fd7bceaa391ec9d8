package cluster

import "errors"

// ErrLeased means that someone else holds a lease.
var ErrLeased = errors.New("it is being worked on elsewhere")

// Lease reserves the named work for the caller alone, among all nodes. The lease lasts until
// release is called or this node falls silent. If someone else holds it, the error is [ErrLeased].
func (m *Member) Lease(name string) (release func(), err error) {
	if _, taken := m.leases.LoadOrStore(name, true); taken {
		return nil, ErrLeased
	}
	if err := m.acquire(name); err != nil {
		m.leases.Delete(name)
		return nil, err
	}
	return func() { m.release(name) }, nil
}

// Leads reports whether this node is the leader for the named work. It becomes the leader if
// there is none, and stays the leader for as long as it runs.
func (m *Member) Leads(name string) (bool, error) {
	m.leases.Store(name, true)
	err := m.acquire(name)
	if errors.Is(err, ErrLeased) {
		return false, nil
	}
	if err != nil {
		return false, err
	}
	return true, nil
}

// acquire records a lease in the catalog.
func (m *Member) acquire(name string) error {
	if !m.cfg.Shared {
		return nil
	}

	// Reading first keeps the nodes that wait for a lease out of the writers' way.
	var holder Process
	err := m.cfg.Store.View(m.inTxn(func(t *Txn) {
		holder = t.checkAvailable(name)
	}))
	if err != nil {
		return err
	}
	if holder == m.Self() {
		return nil
	}

	return m.cfg.Store.Update(m.inTxn(func(t *Txn) {
		t.checkAvailable(name)
		leaseTable.Put(t.txn, name, m.Self())
	}))
}

// checkAvailable fails the transaction if a live peer holds a lease. It returns the recorded holder.
func (t *Txn) checkAvailable(name string) Process {
	holder, found := leaseTable.Get(t.txn, name)
	if found && t.IsLivePeer(holder) {
		t.txn.Fail(ErrLeased)
	}
	return holder
}

func (m *Member) release(name string) {
	defer m.leases.Delete(name)
	if !m.cfg.Shared {
		return
	}
	// If this fails, the lease turns up in StaleLeases.
	_ = m.cfg.Store.Update(m.inTxn(func(t *Txn) {
		if holder, _ := leaseTable.Get(t.txn, name); holder == m.Self() {
			leaseTable.Delete(t.txn, name)
		}
	}))
}

// IsLeased reports whether this process or a live peer holds a lease.
func (t *Txn) IsLeased(name string) bool {
	_, ours := t.member.leases.Load(name)
	return ours || t.IsLeasedElsewhere(name)
}

// IsLeasedElsewhere reports whether a live peer holds a lease.
func (t *Txn) IsLeasedElsewhere(name string) bool {
	holder, found := leaseTable.Get(t.txn, name)
	return found && t.IsLivePeer(holder)
}

// NeedLease fails the transaction with [ErrLeased] if this process has lost a lease, as happens
// when it is silent for too long.
func (t *Txn) NeedLease(name string) {
	holder, _ := leaseTable.Get(t.txn, name)
	if t.member.cfg.Shared && holder != t.member.Self() {
		t.txn.Fail(ErrLeased)
	}
}

// StaleLeases returns the names of the leases that are recorded, but that no live process holds.
func (t *Txn) StaleLeases() []string {
	var names []string
	for name, holder := range leaseTable.All(t.txn, "") {
		_, ours := t.member.leases.Load(name)
		if !ours && !t.IsLivePeer(holder) {
			names = append(names, name)
		}
	}
	return names
}

// DropStaleLeases deletes the leases that [Txn.StaleLeases] lists.
func (t *Txn) DropStaleLeases() {
	for _, name := range t.StaleLeases() {
		leaseTable.Delete(t.txn, name)
	}
}
