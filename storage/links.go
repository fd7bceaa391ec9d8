package storage

import (
	"errors"
	"sync"

	"cmmail/crypto"
)

// ErrUnknownLink means that no link ever had the token.
var ErrUnknownLink = errors.New("unknown link")

// A Link is what a token leads to.
type Link struct {
	Sending   Sending
	Recipient string
	Own       bool // the owner's
	// Ended is set if the link no longer works. Media is then empty.
	Ended Ending
	Media Media
	// Lane chooses among the recordings of a presentation that play at once. It is 0 when resolved.
	Lane int

	id      string
	token   crypto.Token
	key     func() (*crypto.Key, error) // of the media
	excerpt int                         // see [Link.Excerpt]; one more than the clip's index
}

// ID names a link without giving its token away.
func (l *Link) ID() string { return l.id }

func (t *txn) addLink(link linkRecord, key *crypto.Key) crypto.Token {
	token := crypto.NewToken()
	link.Key = token.Wrap(key)
	linkTable.Put(t, token.ID(), link)
	sendingLinks.Add(t, link.Sending, t.NextID(string(linkTable)), token.ID())
	return token
}

// NewLink makes another link to a sending. With no recipient it is the owner's,
// which is neither listed nor counted.
func (s *Store) NewLink(sending, recipient string) (token crypto.Token, err error) {
	err = s.update(withSending(sending, func(t *txn, owned Sending) {
		if key := t.mediaKey(mediaTable.Need(t, owned.MediaID)); t.Err == nil {
			token = t.addLink(linkRecord{Sending: sending, Recipient: recipient, Own: recipient == ""}, key)
			t.rerank(sending)
		}
	}))
	return token, err
}

// Revoke ends one of a sending's links, named by [LinkEntry.ID].
func (s *Store) Revoke(sending, link string) error {
	return s.update(withSending(sending, func(t *txn, _ Sending) {
		entry := sendingLinks.First(t, sending, link)
		if entry == nil || entry[0] == "" {
			t.Fail(ErrUnknownLink)
			return
		}
		t.endLink(entry[0], Revoked)
		t.rerank(sending)
	}))
}

// endLink forgets a link's key, and keeps the first reason it is given.
func (t *txn) endLink(id string, why Ending) {
	if link, found := linkTable.Get(t, id); found && link.Ended == "" {
		link.Ended, link.Key = why, nil
		linkTable.Put(t, id, link)
	}
}

// Resolve looks up a token.
func (s *Store) Resolve(token crypto.Token) (*Link, error) {
	link := &Link{id: token.ID(), token: token}
	err := s.view(func(t *txn) {
		record, found := linkTable.Get(t, link.id)
		if !found {
			t.Fail(ErrUnknownLink)
			return
		}
		link.Recipient, link.Ended = record.Recipient, record.Ended
		link.key = sync.OnceValues(func() (*crypto.Key, error) { return token.Unwrap(record.Key) })
		link.Sending = sendingTable.Need(t, record.Sending)
		if link.Own = record.Own; link.Ended != "" {
			return
		}
		if media := mediaTable.Need(t, link.Sending.MediaID); media.Lost {
			link.Ended = Lost
		} else {
			link.Media = link.Sending.plays(media.Media)
		}
	})
	if err != nil {
		return nil, err
	}
	return link, nil
}

// Refresh resolves a link again, to see what has become of it.
func (s *Store) Refresh(link *Link) (*Link, error) {
	fresh, err := s.Resolve(link.token)
	if err == nil {
		fresh.excerpt, fresh.Own, fresh.Lane = link.excerpt, link.Own, link.Lane
	}
	return fresh, err
}

// Open reads a link's original, with the key that its token unlocks. The media is
// not evicted until the reader is closed.
func (s *Store) Open(link *Link) (*Reader, error) {
	key, err := link.key()
	if err != nil {
		return nil, err
	}
	return s.openMedia(link.Sending, key)
}

// Withdraw ends links that their recipients will not get, and sendings that have no others.
func (s *Store) Withdraw(tokens []crypto.Token) error {
	if len(tokens) == 0 {
		return nil
	}
	return s.update(func(t *txn) {
		sendings := map[string]bool{}
		for _, token := range tokens {
			if link, found := linkTable.Get(t, token.ID()); found && link.Ended == "" {
				t.endLink(token.ID(), Undelivered)
				sendings[link.Sending] = true
			}
		}
		for id := range sendings {
			if !t.mayBeDelivered(id) {
				t.endSending(sendingTable.Need(t, id), Undelivered)
			}
		}
	})
}

// mayBeDelivered reports whether a sending has a link that was not withdrawn.
func (t *txn) mayBeDelivered(sending string) (may bool) {
	sendingLinks.Scan(t, []string{sending}, func(entry []string) bool {
		may = linkTable.Need(t, entry[1]).Ended != Undelivered
		return !may
	})
	return may
}
