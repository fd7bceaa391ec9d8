package storage

import "errors"

// A largeEviction rolls back a transaction that needs more evicted than other writers should wait for.
// Its fields are the arguments of [txn.makeRoom].
type largeEviction struct {
	account string
	need    int64
	spare   func(Sending) bool
}

func (*largeEviction) Error() string {
	return "media that was about to be evicted is needed again: try again"
}

// retryAfterEvicting calls try until it no longer fails with a [largeEviction]. In between, it does
// that eviction in batches, while it holds no lock.
//
// try is told how many bytes have been evicted for the disk, and must not ask for those again. Some
// file systems count them as free only later, and everything expendable would go meanwhile.
func (s *Store) retryAfterEvicting(try func(evicted int64) error) error {
	var evicted int64
	for {
		err := try(evicted)
		large, isLarge := errors.AsType[*largeEviction](err)
		if !isLarge {
			return err
		}
		victims, err := s.chooseVictims(large.account, large.need, large.spare)
		if err != nil {
			return err
		}
		if len(victims) == 0 {
			return large
		}
		if err := s.evictInBatches(victims); err != nil {
			return err
		}
		if large.account == everyone {
			evicted += large.need
		}
	}
}

// chooseVictims returns the sendings that [txn.makeRoom] would evict, and keeps no writer waiting.
// If too little can go, it fails for the disk, and returns none for an account.
func (s *Store) chooseVictims(account string, need int64, spare func(Sending) bool) (ids []string, err error) {
	if err := s.Expire(); err != nil {
		return nil, err
	}
	err = s.view(func(t *txn) {
		if policy := s.opts.Policy; policy != nil {
			ids = idsOf(policy.Choose(need, t.candidates(account, spare)))
		}
		if account == everyone && len(ids) == 0 {
			t.Fail(ErrDiskFull)
		}
	})
	return ids, err
}

// evictInBatches spares a sending that is needed again by the time that its turn comes.
func (s *Store) evictInBatches(ids []string) error {
	for len(ids) > 0 {
		var batch []string
		err := s.update(func(t *txn) {
			batch = t.firstBatch(ids)
			sendingTable.Expect(t, batch)
			watched := t.watchedMedia()
			for _, id := range batch {
				sending, _ := sendingTable.Get(t, id)
				if sending.isExpendable(t.Now) && !watched[sending.MediaID] {
					t.evict(sending)
				}
			}
		})
		if err != nil {
			return err
		}
		ids = ids[len(batch):]
	}
	return nil
}
