package storage

import (
	"iter"
	"strconv"
	"time"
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
			victims = victims[:len(t.firstBatch(idsOf(victims)))]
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

			if !s.isExpendable(t.Now) || watched[s.MediaID] {
				continue
			}
			if !yield(s) {
				return
			}
		}
	}
}

// isExpendable looks at the time too, because an expired sending is live again if the clock has been
// set back.
func (s Sending) isExpendable(now time.Time) bool {
	return s.Expired && s.Ended == "" && s.Holder == "" && !s.IsLive(now) && !s.IsHeld(now)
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
//
// If that is too much work for one transaction, it fails with a [largeEviction], so the transaction
// must be run by [Store.retryAfterEvicting].
func (t *txn) makeRoom(account string, need int64, spare func(Sending) bool) bool {
	policy := t.store.opts.Policy
	if policy == nil || t.Err != nil {
		return false
	}
	t.expireAll()
	tooLarge := &largeEviction{account: account, need: need, spare: spare}

	// An account's queue is read to its end, because only this transaction can refuse its share.
	candidates := func(yield func(Candidate) bool) {
		read := 0
		for c := range t.candidates(account, spare) {
			read++
			if account == everyone && read > batchSize {
				t.Fail(tooLarge)
				return
			}
			if !yield(c) {
				return
			}
		}
	}
	victims := idsOf(policy.Choose(need, candidates))
	if len(t.firstBatch(victims)) < len(victims) {
		t.Fail(tooLarge)
		return false
	}
	for _, id := range victims {
		t.evict(sendingTable.Need(t, id))
	}
	return len(victims) > 0
}

func idsOf(sendings []Sending) []string {
	var ids []string
	for _, s := range sendings {
		ids = append(ids, s.ID)
	}
	return ids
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
