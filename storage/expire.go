package storage

import (
	"errors"
	"time"
)

// Expire makes expendable whatever has passed its expiry. Expendable media still plays, but may
// be evicted when its room is needed.
func (s *Store) Expire() error {
	for {
		// Reading first saves a sync each time that there is nothing to do.
		var due []string
		err := s.view(func(t *txn) {
			due = expiring.Due(t, 1)
		})
		if err != nil || len(due) == 0 {
			return err
		}
		if err := s.update(func(t *txn) { t.expireBatch() }); err != nil {
			return err
		}
	}
}

// expireBatch moves some of what is due from the expiration queue to the expendable queue
// (thesis §3.8.3). It reports whether more may be due.
func (t *txn) expireBatch() (more bool) {
	all := expiring.Due(t, batchSize)
	due := t.firstBatch(all)
	sendingTable.Expect(t, due)
	for _, id := range due {
		s := sendingTable.Need(t, id)
		s.Rank = t.rank(s)
		s.Expired = true
		s.RemindAt = time.Time{}
		t.putSending(s)
	}
	return (len(all) == batchSize || len(due) < len(all)) && t.Err == nil
}

func (t *txn) expireAll() {
	more := true
	for more {
		more = t.expireBatch()
	}
}

// Reminders returns some of the sendings whose RemindAt has come. They are returned again
// until they are passed to [Store.Reminded].
func (s *Store) Reminders() (due []Entry, err error) {
	var ids []string
	err = s.view(func(t *txn) {
		ids = reminders.Due(t, batchSize)
	})
	if err != nil {
		return nil, err
	}

	for _, id := range ids {
		entry, err := s.Entry(id)
		if errors.Is(err, ErrUnknownSending) {
			continue // It has ended meanwhile.
		}
		if err != nil {
			return nil, err
		}
		due = append(due, entry)
	}
	return due, nil
}

// Reminded clears the reminders of some entries. A reminder that has been set anew meanwhile stays.
func (s *Store) Reminded(entries []Entry) error {
	return s.update(func(t *txn) {
		for _, e := range entries {
			sending, found := sendingTable.Get(t, e.ID)
			if found && sending.RemindAt.Equal(e.RemindAt) {
				sending.RemindAt = time.Time{}
				t.putSending(sending)
			}
		}
	})
}
