package storage

import (
	"fmt"
	"iter"
	"slices"
)

// addSending files a sending, and charges its account unless that already has the media.
func (t *txn) addSending(media Media, s Sending) (id string) {
	s.ID, s.MediaID = t.nextID(string(sendingTable)), media.ID
	if holdings.first(t, s.key(), media.SHA256, media.ID) == nil {
		t.charge(s.Account, media.Size)
	}
	sendingTable.put(t, s.ID, s)
	holdings.add(t, s.key(), media.SHA256, media.ID, s.ID)
	mediaUses.add(t, media.ID, s.ID)
	if s.Holder != "" {
		holds.add(t, s.Holder, s.ID)
	}
	return s.ID
}

// endSending undoes addSending, but for the record that explains the dead links.
// Media goes with its last sending.
func (t *txn) endSending(s Sending, why Ending) {
	if s.Ended != "" {
		return
	}
	for _, entry := range sendingLinks.under(t, s.ID) {
		t.endLink(entry[1], why)
	}
	media := mediaTable.need(t, s.MediaID)
	holdings.remove(t, s.key(), media.SHA256, media.ID, s.ID)
	if holdings.first(t, s.key(), media.SHA256, media.ID) == nil {
		t.charge(s.Account, -media.Size)
	}
	mediaUses.remove(t, media.ID, s.ID)
	if mediaUses.first(t, media.ID) == nil {
		mediaTable.delete(t, media.ID)
		t.discardBlob(media.ID)
	}
	s.Ended, s.Subject = why, ""
	sendingTable.put(t, s.ID, s)
}

// eraseSending leaves no trace of a sending whose links nobody has.
func (t *txn) eraseSending(s Sending) {
	t.endSending(s, Undelivered)
	for _, entry := range sendingLinks.under(t, s.ID) {
		linkTable.delete(t, entry[1])
		sendingLinks.remove(t, s.ID, entry[0], entry[1])
	}
	sendingTable.delete(t, s.ID)
}

func (t *txn) nextID(bucket string) string {
	n, err := t.tx.Bucket([]byte(bucket)).NextSequence()
	t.fail(err)
	return fmt.Sprintf("%08x", n)
}

func (t *txn) charge(a Account, size int64) {
	used, _ := usageTable.get(t, a.key())
	if used += size; used == 0 {
		usageTable.delete(t, a.key())
	} else {
		usageTable.put(t, a.key(), used)
	}
}

// Holders lists those who have committed a batch and not yet released it.
func (s *Store) Holders() (holders []string, err error) {
	err = s.view(func(t *txn) {
		for _, hold := range holds.under(t) {
			holders = append(holders, hold[0])
		}
	})
	return slices.Compact(holders), err
}

// Release ends a hold. A sending with no working link left is then freed.
func (s *Store) Release(holder string) error {
	return s.endHold(holder, func(t *txn, sending Sending) {
		works := false
		sendingLinks.scan(t, []string{sending.ID}, func(entry []string) bool {
			works = linkTable.need(t, entry[1]).Ended == ""
			return !works
		})
		if !works {
			t.endSending(sending, Undelivered)
		}
	})
}

// Abort undoes a holder's commit, for a message that was not accepted after all.
func (s *Store) Abort(holder string) error {
	return s.endHold(holder, (*txn).eraseSending)
}

func (s *Store) endHold(holder string, then func(*txn, Sending)) error {
	return s.update(func(t *txn) {
		for _, hold := range holds.under(t, holder) {
			holds.remove(t, holder, hold[0])
			sending := sendingTable.need(t, hold[0])
			sending.Holder = ""
			sendingTable.put(t, sending.ID, sending)
			then(t, sending)
		}
	})
}

// OpenSending reads a sending's original with the server key.
func (s *Store) OpenSending(id string) (*Reader, error) {
	var media mediaRecord
	if err := s.view(func(t *txn) { media = mediaTable.need(t, sendingTable.need(t, id).MediaID) }); err != nil {
		return nil, err
	}
	key, err := s.key.Unwrap(media.Key)
	if err != nil {
		return nil, err
	}
	return openBlob(s.blobs.path(media.ID), key)
}

// An Entry is a sending with its media and its links.
type Entry struct {
	Sending
	Media Media
	Links []LinkEntry
}

// A LinkEntry is what can be known of a link without its token.
type LinkEntry struct {
	Recipient string
	Access    Access
}

// List yields every sending, oldest first.
func (s *Store) List() iter.Seq2[Entry, error] {
	const pageSize = 256
	return func(yield func(Entry, error) bool) {
		err := s.saveRecords()
		for after, more := "", true; more && err == nil; {
			var page []Entry
			err = s.view(func(t *txn) {
				ids := sendingTable.keysAfter(t, after, pageSize)
				more = len(ids) == pageSize
				for _, after = range ids {
					if sending := sendingTable.need(t, after); sending.Ended == "" && sending.Owner != "" {
						page = append(page, t.entry(sending))
					}
				}
			})
			for _, entry := range page {
				if err == nil && !yield(entry, nil) {
					return
				}
			}
		}
		if err != nil {
			yield(Entry{}, err)
		}
	}
}

func (t *txn) entry(s Sending) Entry {
	e := Entry{Sending: s, Media: mediaTable.need(t, s.MediaID).Media}
	for _, entry := range sendingLinks.under(t, s.ID) {
		if link := linkTable.need(t, entry[1]); link.Ended != Undelivered {
			e.Links = append(e.Links, LinkEntry{link.Recipient, link.Access})
		}
	}
	return e
}
