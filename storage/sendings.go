package storage

import (
	"errors"
	"fmt"
	"iter"
	"slices"
	"time"

	"cmmail/crypto"
)

// ErrUnknownSending means that there is no such sending, or no longer.
var ErrUnknownSending = errors.New("there is no such sending")

// putSending writes a record and brings the indexes in line with it.
func (t *txn) putSending(s Sending) {
	old, found := sendingTable.Get(t, s.ID)
	var had []row
	if found {
		had = old.rows()
	}
	has := s.rows()
	for _, r := range had {
		if !slices.ContainsFunc(has, r.equal) {
			r.index.Remove(t, r.tuple...)
		}
	}
	for _, r := range has {
		if !slices.ContainsFunc(had, r.equal) {
			r.index.Add(t, r.tuple...)
		}
	}
	sendingTable.Put(t, s.ID, s)
	for _, quoted := range slices.Concat(old.quoted(), s.quoted()) {
		t.holdQuoted(quoted)
	}
}

// addSending files a sending, and charges its account unless that already has the media.
func (t *txn) addSending(media Media, s Sending) (id string) {
	s.ID, s.Expires = t.NextID(string(sendingTable)), wholeSeconds(s.Expires)
	s.MediaID, s.SHA256, s.Size = media.ID, media.SHA256, media.Size
	if !holdings.Has(t, s.key(), s.SHA256, s.MediaID) {
		t.charge(s.key(), s.Size)
	}
	t.putSending(s)
	return s.ID
}

// wholeSeconds rounds up, so that an expiry is never early.
func wholeSeconds(t time.Time) time.Time {
	return t.Add(time.Second - 1).Truncate(time.Second).UTC()
}

// endSending kills a sending's links at once. It lets go of the media as soon as no
// holder needs that, and media goes with its last sending.
func (t *txn) endSending(s Sending, why Ending) {
	if s.Freed {
		return
	}
	if s.Ended == "" {
		s.Ended, s.Subject, s.Clips = why, "", nil
		for _, entry := range linkTable.Of(t, sendingLinks, s.ID) {
			t.endLink(entry[1], why)
		}
	}
	s.Freed = s.Holder == ""
	t.putSending(s)
	if !holdings.Has(t, s.key(), s.SHA256, s.MediaID) {
		t.charge(s.key(), -s.Size)
	}
	if !mediaUses.Has(t, s.MediaID) {
		t.deleteMedia(s.MediaID)
		t.freed += s.Size
	}
}

// eraseSending leaves no trace of a sending whose links nobody has.
func (t *txn) eraseSending(s Sending) {
	t.endSending(s, Undelivered)
	for _, entry := range sendingLinks.Under(t, s.ID) {
		linkTable.Delete(t, entry[1])
		sendingLinks.Remove(t, s.ID, entry[0], entry[1])
	}
	sendingTable.Delete(t, s.ID)
}

func (t *txn) charge(account string, size int64) {
	used, _ := usageTable.Get(t, account)
	if used += size; used == 0 {
		usageTable.Delete(t, account)
	} else {
		usageTable.Put(t, account, used)
	}
}

// withSending runs a step on a sending that has not ended.
func withSending(id string, step func(*txn, Sending)) func(*txn) {
	return func(t *txn) {
		if s, found := sendingTable.Get(t, id); found && s.Ended == "" {
			step(t, s)
		} else {
			t.Fail(fmt.Errorf("%q: %w", id, ErrUnknownSending))
		}
	}
}

// Delete withdraws a sending. Its links then say so.
func (s *Store) Delete(id string) error {
	return s.update(withSending(id, func(t *txn, sending Sending) { t.endSending(sending, Deleted) }))
}

// Extend makes a sending live until at least expires. It never shortens a promise.
func (s *Store) Extend(id string, expires, remindAt time.Time) error {
	return s.update(withSending(id, func(t *txn, sending Sending) {
		if !sending.Expires.IsZero() && expires.After(sending.Expires) {
			sending.Expires, sending.RemindAt, sending.Expired = wholeSeconds(expires), remindAt, false
			t.putSending(sending)
		}
	}))
}

// Holders lists those who have committed a batch on this node, and not yet released it.
func (s *Store) Holders() (holders []string, err error) {
	err = s.view(func(t *txn) { holders = t.holders(s.process.Node) })
	return holders, err
}

// holders of a store that is not shared are all its own.
func (t *txn) holders(node string) (holders []string) {
	for _, hold := range sendingTable.Of(t, holds) {
		if !t.store.shared() || sendingTable.Need(t, hold[1]).HeldAt == node {
			holders = append(holders, hold[0])
		}
	}
	return slices.Compact(holders)
}

// Release ends a hold. A sending none of whose links was delivered is then freed.
func (s *Store) Release(holder string) error {
	return s.endHold(holder, func(t *txn, sending Sending) {
		if !t.mayBeDelivered(sending.ID) || sending.Ended != "" {
			t.endSending(sending, Undelivered)
		} else {
			t.rerank(sending.ID)
		}
	})
}

// Abort undoes a holder's commit, for a message that was not accepted after all.
func (s *Store) Abort(holder string) error {
	return s.endHold(holder, (*txn).eraseSending)
}

func (s *Store) endHold(holder string, then func(*txn, Sending)) error {
	return s.update(func(t *txn) {
		for _, hold := range holds.Under(t, holder) {
			sending := sendingTable.Need(t, hold[0])
			sending.Holder, sending.HeldAt = "", ""
			t.putSending(sending)
			then(t, sending)
		}
	})
}

// OpenSending reads a sending's original with the server key.
func (s *Store) OpenSending(id string) (*Reader, error) {
	var media mediaRecord
	var key *crypto.Key
	err := s.view(func(t *txn) {
		media = mediaTable.Need(t, sendingTable.Need(t, id).MediaID)
		key = t.mediaKey(media)
	})
	if err != nil {
		return nil, err
	}
	return s.openMedia(Sending{MediaID: media.ID}, key)
}

// Entry returns one sending.
func (s *Store) Entry(id string) (e Entry, err error) {
	s.flushRecords()
	err = s.view(withSending(id, func(t *txn, sending Sending) { e = t.entry(sending) }))
	return e, err
}

// Sendings returns those of some sendings that have not ended.
func (s *Store) Sendings(ids []string) (all []Sending, err error) {
	err = s.view(func(t *txn) {
		for _, id := range ids {
			if sending, found := sendingTable.Get(t, id); found && sending.Ended == "" {
				all = append(all, sending)
			}
		}
	})
	return all, err
}

// SendingsOf returns what an owner has sent and received, oldest first, each with
// the expiry and the rank that it has now.
func (s *Store) SendingsOf(owner string) (all []Sending, err error) {
	s.flushRecords()
	err = s.view(func(t *txn) {
		for _, entry := range sendingTable.Of(t, ownerSendings, owner) {
			sending := sendingTable.Need(t, entry[0])
			if !sending.Expired && !sending.IsLive(t.Now) {
				sending.Rank = t.rank(sending)
			}
			all = append(all, sending)
		}
	})
	return all, err
}

// List yields every sending, oldest first.
func (s *Store) List() iter.Seq2[Entry, error] {
	const pageSize = 256
	return func(yield func(Entry, error) bool) {
		s.flushRecords()
		for after, more := "", true; more; {
			var page []Entry
			err := s.view(func(t *txn) {
				ids := sendingTable.KeysAfter(t, after, pageSize)
				more = len(ids) == pageSize
				for _, after = range ids {
					if sending := sendingTable.Need(t, after); sending.Ended == "" && sending.Owner != "" {
						page = append(page, t.entry(sending))
					}
				}
			})
			if err != nil {
				yield(Entry{}, err)
				return
			}
			for _, entry := range page {
				if !yield(entry, nil) {
					return
				}
			}
		}
	}
}

func (t *txn) entry(s Sending) Entry {
	e := Entry{Sending: s, Media: s.plays(mediaTable.Need(t, s.MediaID).Media)}
	for _, entry := range linkTable.Of(t, sendingLinks, s.ID) {
		if link := linkTable.Need(t, entry[1]); link.Ended != Undelivered && !link.Own {
			e.Links = append(e.Links, LinkEntry{entry[0], link.Recipient, link.Ended == Revoked, link.Access})
		}
	}
	return e
}
