package storage

import (
	"cmp"
	"errors"
	"iter"
	"strconv"
	"time"

	"cmmail/internal/store/tables"
)

// Ranks is the number of classes in the expendable queue.
const Ranks = 3

// A Policy decides what goes when room is needed. Package expiry has ours.
type Policy interface {
	// Rank returns a sending's class, from 0, which goes first, to Ranks-1.
	Rank(Entry) int
	// ByRank reports whether ranks count. If not, the oldest goes first.
	ByRank() bool
	// Choose returns the sendings whose going frees need bytes, or nil if there is
	// no such choice.
	Choose(need int64, candidates iter.Seq[Candidate]) []Sending
}

// A Candidate is a sending that may be evicted.
type Candidate struct {
	Sending
	// Sharers is how many sendings, this one among them, must go to free its Size.
	Sharers int
}

// batch bounds the work of one background transaction, so that mail never waits long.
const batch = tables.Batch

func (t *txn) rank(s Sending) int {
	if t.store.policy == nil {
		return 0
	}
	return t.store.policy.Rank(t.entry(s))
}

// rerank moves an expendable sending whose links have changed.
func (t *txn) rerank(id string) {
	if s := sendingTable.Need(t, id); s.Expired && s.Ended == "" {
		if rank := t.rank(s); rank != s.Rank {
			s.Rank = rank
			t.putSending(s)
		}
	}
}

// expire moves what is due from the expiration queue to the expendable queue
// (thesis §3.8.3). It reports whether more may be due.
func (t *txn) expire() (more bool) {
	due := expiring.Due(t, batch)
	sendingTable.Expect(t, due)
	for _, id := range due {
		s := sendingTable.Need(t, id)
		s.Expired, s.Rank, s.RemindAt = true, t.rank(s), time.Time{}
		t.putSending(s)
	}
	return len(due) == batch && t.Err == nil
}

// Expire makes expendable whatever has passed its expiry.
func (s *Store) Expire() error {
	for {
		// Looking first saves a sync each time that there is nothing to do.
		var due []string
		if err := s.view(func(t *txn) { due = expiring.Due(t, 1) }); err != nil || len(due) == 0 {
			return err
		}
		if err := s.update(func(t *txn) { t.expire() }); err != nil {
			return err
		}
	}
}

// queue yields what may be evicted from an account, or from everyone, in order. It
// reads no further than it is asked to.
func (t *txn) queue(account string) iter.Seq[Sending] {
	return func(yield func(Sending) bool) {
		var heads [Ranks][]string
		var pulls [Ranks]func() ([]string, bool)
		for rank := range Ranks {
			next, stop := iter.Pull(func(yield func([]string) bool) { expendable.Scan(t, []string{account, strconv.Itoa(rank)}, yield) })
			defer stop()
			pulls[rank] = next
			heads[rank], _ = next()
		}
		watched := t.watched()
		byRank := t.store.policy == nil || t.store.policy.ByRank()
		for t.Err == nil {
			first := -1
			for rank, head := range heads {
				if head != nil && (first < 0 || (!byRank && cmp.Less(head[0], heads[first][0]))) {
					first = rank
				}
			}
			if first < 0 {
				return
			}
			s := sendingTable.Need(t, heads[first][0])
			heads[first], _ = pulls[first]()
			// It is live again if the clock has been set back.
			if !s.IsLive(t.Now) && !s.IsHeld(t.Now) && !watched[s.MediaID] && !yield(s) {
				return
			}
		}
	}
}

// makeRoom evicts to free need bytes, of an account's quota or of everyone's disk.
// If that cannot be done it evicts nothing. It spares the sendings that spare names.
func (t *txn) makeRoom(account string, need int64, spare func(Sending) bool) bool {
	if t.store.policy == nil {
		return false
	}
	for more := true; more; {
		more = t.expire()
	}
	sharers := map[string]int{}
	victims := t.store.policy.Choose(need, func(yield func(Candidate) bool) {
		for s := range t.queue(account) {
			if _, known := sharers[s.MediaID]; !known && account == everyone {
				sharers[s.MediaID] = len(mediaUses.Under(t, s.MediaID))
			} else if !known {
				sharers[s.MediaID] = len(holdings.Under(t, account, s.SHA256, s.MediaID))
			}
			if account == everyone { // quotas count originals, but the disk gains the parts too
				s.Size += mediaTable.Need(t, s.MediaID).Conversion.Bytes
			}
			if !spare(s) && !yield(Candidate{s, sharers[s.MediaID]}) {
				return
			}
		}
	})
	for _, s := range victims {
		t.evict(sendingTable.Need(t, s.ID))
	}
	return len(victims) > 0
}

func (t *txn) evict(s Sending) {
	t.endSending(s, Evicted)
	t.committed = append(t.committed, func() { t.store.log.Info("evicted", "sending", s.ID, "owner", s.Owner, "size", s.Size) })
}

// Expendable returns what may be evicted now, in the order in which it would go.
// A limit of 0 means all.
func (s *Store) Expendable(limit int) (all []Sending, err error) {
	if err := s.Expire(); err != nil {
		return nil, err
	}
	s.flushRecords()
	err = s.view(func(t *txn) {
		for sending := range t.queue(everyone) {
			if all = append(all, sending); len(all) == limit {
				return
			}
		}
	})
	return all, err
}

// EvictAll evicts all that may be evicted, and calls each for what went.
func (s *Store) EvictAll(each func(Sending) error) error {
	for {
		if first, err := s.Expendable(1); err != nil || len(first) == 0 {
			return err
		}
		var victims []Sending
		err := s.update(func(t *txn) {
			for sending := range t.queue(everyone) {
				if victims = append(victims, sending); len(victims) == batch {
					break
				}
			}
			for _, sending := range victims {
				t.evict(sending)
			}
		})
		for _, sending := range victims {
			if err == nil {
				err = each(sending)
			}
		}
		if err != nil {
			return err
		}
	}
}

// Reminders returns some of the sendings whose RemindAt has come. They come again
// until they are passed to [Store.Reminded].
func (s *Store) Reminders() (due []Entry, err error) {
	var ids []string
	if err := s.view(func(t *txn) { ids = reminders.Due(t, batch) }); err != nil {
		return nil, err
	}
	for _, id := range ids {
		if e, err := s.Entry(id); err == nil {
			due = append(due, e)
		} else if !errors.Is(err, ErrUnknownSending) {
			return nil, err
		}
	}
	return due, nil
}

// Reminded clears the reminders of some entries.
func (s *Store) Reminded(entries []Entry) error {
	return s.update(func(t *txn) {
		for _, e := range entries {
			if sending, found := sendingTable.Get(t, e.ID); found && sending.RemindAt.Equal(e.RemindAt) {
				sending.RemindAt = time.Time{}
				t.putSending(sending)
			}
		}
	})
}
