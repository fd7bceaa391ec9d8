package storage

import (
	"iter"
	"strconv"
)

// Ranks is the number of classes in the expendable queue.
const Ranks = 3

// A Policy decides what is evicted when room is needed. Package expiry has cmmail's own.
type Policy interface {
	// Rank returns a sending's class, from 0, which is evicted first, to Ranks-1.
	Rank(Entry) int
	// ByRank reports whether ranks count. If not, the oldest sending is evicted first.
	ByRank() bool
	// Choose returns the sendings whose eviction frees need bytes, or nil if there is
	// no such choice.
	Choose(need int64, candidates iter.Seq[Candidate]) []Sending
}

// A Candidate is a sending that may be evicted.
type Candidate struct {
	Sending
	// Sharers is how many sendings, including this one, must be evicted to free its Size.
	Sharers int
}

// Expendable returns what may be evicted now, in the order in which it would be.
// A limit of 0 means all.
func (s *Store) Expendable(limit int) (all []Sending, err error) {
	if err := s.Expire(); err != nil {
		return nil, err
	}
	s.flushRecords()
	err = s.view(func(t *txn) {
		all = t.firstExpendable(limit)
	})
	return all, err
}

// EvictAll evicts all that may be evicted, and calls each for every evicted sending.
func (s *Store) EvictAll(each func(Sending) error) error {
	for {
		first, err := s.Expendable(1)
		if err != nil || len(first) == 0 {
			return err
		}

		var victims []Sending
		err = s.update(func(t *txn) {
			victims = t.firstExpendable(batchSize)
			var ids []string
			for _, sending := range victims {
				ids = append(ids, sending.ID)
			}
			victims = victims[:len(t.firstBatch(ids))]
			for _, sending := range victims {
				t.evict(sending)
			}
		})
		if err != nil {
			return err
		}
		for _, sending := range victims {
			if err := each(sending); err != nil {
				return err
			}
		}
	}
}

func (t *txn) rank(s Sending) int {
	policy := t.store.opts.Policy
	if policy == nil {
		return 0
	}
	return policy.Rank(t.entry(s))
}

// rerank moves an expendable sending to the class that it has after a change to its links.
func (t *txn) rerank(id string) {
	s := sendingTable.Need(t, id)
	if !s.Expired || s.Ended != "" {
		return
	}
	if rank := t.rank(s); rank != s.Rank {
		s.Rank = rank
		t.putSending(s)
	}
}

// firstExpendable returns the start of the whole disk's expendable queue. A limit of 0 means all.
func (t *txn) firstExpendable(limit int) []Sending {
	var all []Sending
	for sending := range t.expendableQueue(everyone) {
		all = append(all, sending)
		if len(all) == limit {
			break
		}
	}
	return all
}

// expendableQueue yields what may be evicted from an account, or from everyone, in order. It reads
// no further than it is asked to.
func (t *txn) expendableQueue(account string) iter.Seq[Sending] {
	return func(yield func(Sending) bool) {
		// Each rank is sorted by age. heads has the id of each rank's next sending, or "".
		var heads [Ranks]string
		var advance [Ranks]func() (string, bool)
		for rank := range Ranks {
			next, stop := iter.Pull(t.expendableIDs(account, rank))
			defer stop()
			advance[rank] = next
			heads[rank], _ = next()
		}

		watched := t.watchedMedia()
		policy := t.store.opts.Policy
		byRank := policy == nil || policy.ByRank()
		for t.Err == nil {
			rank, found := nextRank(heads, byRank)
			if !found {
				return
			}
			s := sendingTable.Need(t, heads[rank])
			heads[rank], _ = advance[rank]()

			// An expired sending is live again if the clock has been set back.
			if s.IsLive(t.Now) || s.IsHeld(t.Now) || watched[s.MediaID] {
				continue
			}
			if !yield(s) {
				return
			}
		}
	}
}

// expendableIDs yields the ids of an account's expendable sendings of one rank, oldest first.
func (t *txn) expendableIDs(account string, rank int) iter.Seq[string] {
	return func(yield func(string) bool) {
		expendable.Scan(t, []string{account, strconv.Itoa(rank)}, func(tuple []string) bool {
			return yield(tuple[0])
		})
	}
}

// nextRank returns the rank whose head is evicted next. With byRank, that is the lowest rank that
// has a head. Without it, that is the rank with the oldest head, which has the lowest id.
func nextRank(heads [Ranks]string, byRank bool) (next int, found bool) {
	for rank, head := range heads {
		if head == "" {
			continue
		}
		if !found || (!byRank && head < heads[next]) {
			next = rank
			found = true
		}
	}
	return next, found
}

// makeRoom evicts to free need bytes of an account's quota, or of the disk if account is everyone.
// It never evicts a sending for which spare returns true. If it cannot free enough, it evicts
// nothing and returns false.
func (t *txn) makeRoom(account string, need int64, spare func(Sending) bool) bool {
	policy := t.store.opts.Policy
	if policy == nil {
		return false
	}
	t.expireAll()

	victims := policy.Choose(need, t.candidates(account, spare))
	for _, s := range victims {
		t.evict(sendingTable.Need(t, s.ID))
	}
	return len(victims) > 0
}

func (t *txn) candidates(account string, spare func(Sending) bool) iter.Seq[Candidate] {
	sharers := map[string]int{} // by media id
	return func(yield func(Candidate) bool) {
		for s := range t.expendableQueue(account) {
			if spare(s) {
				continue
			}
			if _, known := sharers[s.MediaID]; !known {
				sharers[s.MediaID] = t.countSharers(account, s)
			}
			if account == everyone {
				// A quota counts only originals, but the disk gains the room of the parts too.
				s.Size += mediaTable.Need(t, s.MediaID).Conversion.Bytes
			}
			if !yield(Candidate{Sending: s, Sharers: sharers[s.MediaID]}) {
				return
			}
		}
	}
}

// countSharers returns how many sendings of an account, or of everyone, use the media of s.
func (t *txn) countSharers(account string, s Sending) int {
	if account == everyone {
		return len(mediaUses.Under(t, s.MediaID))
	}
	return len(holdings.Under(t, account, s.SHA256, s.MediaID))
}

func (t *txn) evict(s Sending) {
	t.endSending(s, Evicted)
	t.afterCommit(func() {
		t.store.log.Info("evicted", "sending", s.ID, "owner", s.Owner, "size", s.Size)
	})
}
