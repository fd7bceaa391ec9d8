package storage

import (
	"iter"

	"cmmail/crypto"
)

// An Entry is a sending with its media and its recipients' links.
type Entry struct {
	Sending
	Media Media
	Links []LinkEntry
}

// A LinkEntry is what can be known of a link without its token.
type LinkEntry struct {
	ID        string
	Recipient string
	// WrittenAs is the address that the sender wrote, if that is not Recipient.
	WrittenAs string
	Revoked   bool
	Access    Access
}

// Entry returns one sending.
func (s *Store) Entry(id string) (e Entry, err error) {
	s.flushRecords()
	err = s.view(withSending(id, func(t *txn, sending Sending) {
		e = t.entry(sending)
	}))
	return e, err
}

// entry leaves out the owner's own links, and links that were never delivered.
func (t *txn) entry(s Sending) Entry {
	media := mediaTable.Need(t, s.MediaID).Media
	e := Entry{Sending: s.asServed(media), Media: s.asPlayed(media)}
	for _, ref := range t.linksOf(s.ID) {
		link := linkTable.Need(t, ref.tokenHash)
		if link.Own || link.Ended == Undelivered {
			continue
		}
		e.Links = append(e.Links, LinkEntry{
			ID:        ref.id,
			Recipient: link.Recipient,
			WrittenAs: link.WrittenAs,
			Revoked:   link.Ended == Revoked,
			Access:    link.Access,
		})
	}
	return e
}

// Sendings returns the sendings with these ids, except those that have ended.
func (s *Store) Sendings(ids []string) (all []Sending, err error) {
	err = s.view(func(t *txn) {
		for _, id := range ids {
			if sending, found := t.activeSending(id); found {
				all = append(all, sending)
			}
		}
	})
	return all, err
}

// SendingsOf returns what an owner has sent and received, oldest first. Each sending has the
// expiry and the rank that apply at the moment.
func (s *Store) SendingsOf(owner string) (all []Sending, err error) {
	s.flushRecords()
	err = s.view(func(t *txn) {
		for _, tuple := range sendingTable.Of(t, ownerSendings, owner) {
			sending := sendingTable.Need(t, tuple[0])
			if !sending.Expired && !sending.IsLive(t.Now) {
				sending.Rank = t.rank(sending)
			}
			all = append(all, sending)
		}
	})
	return all, err
}

// List yields every sending that has an owner and has not ended, oldest first.
func (s *Store) List() iter.Seq2[Entry, error] {
	return func(yield func(Entry, error) bool) {
		s.flushRecords()
		after := ""
		for {
			page, next, err := s.listPage(after)
			if err != nil {
				yield(Entry{}, err)
				return
			}
			for _, entry := range page {
				if !yield(entry, nil) {
					return
				}
			}
			if next == "" {
				return
			}
			after = next
		}
	}
}

// listPage reads the entries that follow an id, in one short transaction. It also returns the id
// to go on after, which is "" at the end.
func (s *Store) listPage(after string) (page []Entry, next string, err error) {
	const pageSize = 256

	err = s.view(func(t *txn) {
		following := sendingTable.KeysAfter(t, after, pageSize)
		ids := t.firstBatch(following)
		for _, id := range ids {
			if sending := sendingTable.Need(t, id); sending.Ended == "" && sending.Owner != "" {
				page = append(page, t.entry(sending))
			}
		}
		if len(ids) == pageSize || len(ids) < len(following) {
			next = ids[len(ids)-1]
		}
	})
	return page, next, err
}

// OpenSending reads a sending's original with the server key.
func (s *Store) OpenSending(id string) (*Reader, error) {
	var media mediaRecord
	var key *crypto.Key
	err := s.view(func(t *txn) {
		sending := sendingTable.Need(t, id)
		media = mediaTable.Need(t, sending.MediaID)
		key = t.mediaKey(media)
	})
	if err != nil {
		return nil, err
	}
	return s.openMedia(Sending{MediaID: media.ID}, key)
}
