package storage

import (
	"math"
	"slices"
)

// Holders lists those who have committed a batch on this node, and have not yet released it.
func (s *Store) Holders() (holders []string, err error) {
	err = s.view(func(t *txn) {
		holders = t.holdersAt(s.nodeID())
	})
	return holders, err
}

// holdersAt returns a node's holders. In a store that is not shared, it returns all holders.
func (t *txn) holdersAt(node string) []string {
	var holders []string
	for _, tuple := range sendingTable.Of(t, holds) {
		holder := tuple[0]
		sending := tuple[1]
		if !t.store.shared() || sendingTable.Need(t, sending).HeldAt == node {
			holders = append(holders, holder)
		}
	}
	return slices.Compact(holders)
}

// Release ends a hold. A sending that has ended, or none of whose links was delivered, then frees
// its media.
func (s *Store) Release(holder string) error {
	return s.endHold(holder, func(t *txn, sending Sending) {
		if sending.Owner == "" && len(t.linksOf(sending.ID)) == 0 {
			t.eraseSending(sending) // It has no link that its record could explain.
			return
		}
		if !t.mayBeDelivered(sending.ID, math.MaxInt) || sending.Ended != "" {
			t.endSending(sending, Undelivered)
			return
		}
		t.rerank(sending.ID)
	})
}

// Abort undoes a holder's commit, for a message that was not accepted after all.
func (s *Store) Abort(holder string) error {
	return s.endHold(holder, (*txn).eraseSending)
}

// endHold takes a holder off each of its sendings, and passes the sending to then. It works in
// batches. If it is interrupted, the holder still has the rest, and another call finishes the work.
func (s *Store) endHold(holder string, then func(*txn, Sending)) error {
	const maxSendings = linksPerBatch / sendingCost
	for more := true; more; {
		err := s.update(func(t *txn) {
			var held []string
			holds.Scan(t, []string{holder}, func(tuple []string) bool {
				held = append(held, tuple[0])
				return len(held) <= maxSendings
			})
			batch := t.firstBatch(held)
			more = len(batch) < len(held)
			sendingTable.Expect(t, batch)
			for _, id := range batch {
				then(t, t.dropHolder(sendingTable.Need(t, id)))
			}
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// dropHolder ends the hold on a sending, and returns the sending as it is then.
func (t *txn) dropHolder(sending Sending) Sending {
	sending.Holder = ""
	sending.HeldAt = ""
	t.putSending(sending)
	return sending
}
