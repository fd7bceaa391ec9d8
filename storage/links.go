package storage

import (
	"errors"
	"math"
	"slices"
	"sync"

	"cmmail/crypto"
)

// ErrUnknownLink means that no link ever had the token.
var ErrUnknownLink = errors.New("unknown link")

// A Link is what a token leads to.
type Link struct {
	Sending   Sending
	Recipient string
	// WrittenAs is the address that the sender wrote, if that is not Recipient.
	WrittenAs string
	// Own says that the link is the owner's. Its use is not recorded.
	Own bool
	// Ended is set if the link no longer works. Media is then empty.
	Ended Ending
	Media Media
	// Lane chooses among the recordings of a presentation that play at once. It is 0 when resolved.
	Lane int

	id    string // the hash of the token
	token crypto.Token
	// key returns the media's key.
	key func() (*crypto.Key, error)
	// excerpt is 0, or one more than the index of the clip that [Link.Excerpt] chose.
	excerpt int
}

// ID names a link without giving its token away.
func (l *Link) ID() string {
	return l.id
}

type linkRecord struct {
	Sending   string `json:"sending"`
	Recipient string `json:"recipient"`
	WrittenAs string `json:"written_as,omitempty"`
	Own       bool   `json:"own,omitempty"`
	// Key is the media's key, wrapped under the token. It is dropped when the link ends.
	Key    []byte `json:"key,omitempty"`
	Ended  Ending `json:"ended,omitempty"`
	Access Access `json:"access,omitzero"`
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
		link.Recipient = record.Recipient
		link.WrittenAs = record.WrittenAs
		link.Own = record.Own
		link.Ended = record.Ended
		link.key = sync.OnceValues(func() (*crypto.Key, error) { return token.Unwrap(record.Key) })
		link.Sending = sendingTable.Need(t, record.Sending)
		if link.Ended != "" {
			return
		}

		media := mediaTable.Need(t, link.Sending.MediaID)
		if media.Lost {
			link.Ended = Lost
			return
		}
		link.Sending = link.Sending.asServed(media.Media)
		link.Media = link.Sending.asPlayed(media.Media)
	})
	if err != nil {
		return nil, err
	}
	return link, nil
}

// Refresh resolves a link again, to see what has become of it.
func (s *Store) Refresh(link *Link) (*Link, error) {
	fresh, err := s.Resolve(link.token)
	if err != nil {
		return nil, err
	}
	fresh.excerpt = link.excerpt
	fresh.Own = link.Own
	fresh.Lane = link.Lane
	return fresh, nil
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

// NewLink makes another link to a sending. With no recipient it is the owner's,
// which is neither listed nor counted.
func (s *Store) NewLink(sending, recipient string) (token crypto.Token, err error) {
	err = s.update(withSending(sending, func(t *txn, found Sending) {
		key := t.mediaKey(mediaTable.Need(t, found.MediaID))
		if t.Err != nil {
			return
		}
		fresh := newTokens(1)[0]
		t.fileLink(linkRecord{Sending: sending, Recipient: recipient, Own: recipient == ""}, fresh, key)
		token = fresh.token
		t.rerank(sending)
	}))
	return token, err
}

// Revoke ends one of a sending's links, named by [LinkEntry.ID].
func (s *Store) Revoke(sending, link string) error {
	return s.RevokeAll(sending, []string{link})
}

// RevokeAll is [Store.Revoke] for several links. After an error, some of them may have ended.
func (s *Store) RevokeAll(sending string, links []string) error {
	for batch := range slices.Chunk(links, linksPerBatch) {
		err := s.update(withSending(sending, func(t *txn, _ Sending) { t.revoke(sending, batch) }))
		if err != nil {
			return err
		}
	}
	return nil
}

func (t *txn) revoke(sending string, links []string) {
	for _, link := range links {
		rest := sendingLinks.First(t, sending, link)
		if rest == nil || rest[0] == "" {
			t.Fail(ErrUnknownLink)
			return
		}
		tokenHash := rest[0]
		t.endLink(tokenHash, Revoked)
	}
	t.rerank(sending)
}

// Withdraw ends links that their recipients will not get. A sending that has no other links ends
// too, at the latest with its hold. After an error, some of the links may have ended.
func (s *Store) Withdraw(tokens []crypto.Token) error {
	hashes := make([]string, len(tokens))
	for i, token := range tokens {
		hashes[i] = token.ID()
	}
	slices.Sort(hashes)

	withdrawn := map[string]int{} // by sending
	for batch := range slices.Chunk(hashes, linksPerBatch) {
		if err := s.update(func(t *txn) { t.withdraw(batch, withdrawn) }); err != nil {
			return err
		}
	}
	return nil
}

// withdraw ends some links, and counts them in withdrawn.
func (t *txn) withdraw(hashes []string, withdrawn map[string]int) {
	linkTable.Expect(t, hashes)
	sendings := map[string]bool{}
	for _, hash := range hashes {
		if link, found := linkTable.Get(t, hash); found && link.Ended == "" {
			t.endLink(hash, Undelivered)
			sendings[link.Sending] = true
			withdrawn[link.Sending]++
		}
	}

	for id := range sendings {
		sending := sendingTable.Need(t, id)
		// When recipients bounce one by one, reading all the earlier ones each time would be
		// quadratic. The end of the hold reads them once.
		limit := math.MaxInt
		if sending.Holder != "" {
			limit = withdrawn[id] + sendingCost
		}
		if !t.mayBeDelivered(id, limit) {
			t.endSending(sending, Undelivered)
		}
	}
}

// fileLink files a link under a new token, which alone unlocks its copy of the media's key.
func (t *txn) fileLink(link linkRecord, token newToken, mediaKey *crypto.Key) {
	if link.Ended == "" {
		link.Key = token.token.Wrap(mediaKey)
	}
	linkTable.Put(t, token.hash, link)
	sendingLinks.Add(t, link.Sending, t.NextID(string(linkTable)), token.hash)
}

// endLink forgets a link's key. A link that has ended already keeps its first reason.
func (t *txn) endLink(tokenHash string, why Ending) {
	link, found := linkTable.Get(t, tokenHash)
	if !found || link.Ended != "" {
		return
	}
	link.Ended = why
	link.Key = nil
	linkTable.Put(t, tokenHash, link)
}

// A linkRef is one of a sending's entries in the index sendingLinks.
type linkRef struct {
	id        string // the link's [LinkEntry.ID]
	tokenHash string // the link's key in linkTable
}

// linksOf returns a sending's links, oldest first. It also prefetches their records.
func (t *txn) linksOf(sending string) []linkRef {
	tuples := linkTable.Of(t, sendingLinks, sending)
	refs := make([]linkRef, len(tuples))
	for i, tuple := range tuples {
		refs[i] = linkRef{id: tuple[0], tokenHash: tuple[1]}
	}
	return refs
}

// mayBeDelivered reports whether a sending has a link that was not withdrawn, or more than limit links.
func (t *txn) mayBeDelivered(sending string, limit int) bool {
	found := false
	sendingLinks.Scan(t, []string{sending}, func(tuple []string) bool {
		tokenHash := tuple[1]
		found = limit == 0 || linkTable.Need(t, tokenHash).Ended != Undelivered
		limit--
		return !found
	})
	return found
}
