package storage

import "errors"

// ErrLeased means that someone else is doing some work.
var ErrLeased = errors.New("it is being worked on elsewhere")

// Lease takes some work for the caller alone, among all nodes, until release is called or this
// node falls silent. If that cannot be, the error is [ErrLeased].
func (s *Store) Lease(name string) (release func(), err error) {
	if _, taken := s.leases.LoadOrStore(name, true); taken {
		return nil, ErrLeased
	}
	if err := s.takeLease(name); err != nil {
		s.leases.Delete(name)
		return nil, err
	}
	return func() {
		defer s.leases.Delete(name)
		if s.shared() {
			_ = s.update(func(t *txn) { // or else tidy does
				if by, _ := leaseTable.Get(t, name); by == s.process {
					leaseTable.Delete(t, name)
				}
			})
		}
	}, nil
}

// Leads reports whether this node is the one that does some standing work. It takes the work
// over if nobody does it, and keeps it for as long as it runs.
func (s *Store) Leads(name string) (bool, error) {
	s.leases.Store(name, true)
	err := s.takeLease(name)
	if errors.Is(err, ErrLeased) {
		return false, nil
	}
	return err == nil, err
}

func (s *Store) takeLease(name string) error {
	if !s.shared() {
		return nil
	}
	var by process
	look := func(t *txn) {
		if by, _ = leaseTable.Get(t, name); t.leasedElsewhere(name) {
			t.Fail(ErrLeased)
		}
	}
	// Looking first keeps those who wait out of the writers' way.
	if err := s.view(look); err != nil || by == s.process {
		return err
	}
	return s.update(func(t *txn) {
		look(t)
		leaseTable.Put(t, name, s.process)
	})
}

func (t *txn) leasedElsewhere(name string) bool {
	by, found := leaseTable.Get(t, name)
	return found && t.isLivePeer(by)
}

// needLease fails the transaction if a lease of ours has been lost.
func (t *txn) needLease(name string) {
	if by, _ := leaseTable.Get(t, name); t.store.shared() && by != t.store.process {
		t.Fail(ErrLeased)
	}
}
