package storage

import (
	"encoding/hex"
	"errors"

	"cmmail/crypto"
)

// ErrUnknownLink means that no link ever had the token.
var ErrUnknownLink = errors.New("unknown link")

// A Link is what a token leads to.
type Link struct {
	Sending   Sending
	Recipient string
	// Ended is set if the link no longer works. Media is then empty.
	Ended Ending
	Media Media

	id      string
	token   crypto.Token
	wrapped []byte
}

func linkID(token crypto.Token) string {
	return hex.EncodeToString(token.Hash())
}

func (t *txn) addLink(sending, recipient string, key *crypto.Key) crypto.Token {
	token := crypto.NewToken()
	id := linkID(token)
	linkTable.put(t, id, linkRecord{Sending: sending, Recipient: recipient, Key: token.Wrap(key)})
	sendingLinks.add(t, sending, t.nextID(string(linkTable)), id)
	return token
}

// endLink forgets a link's key, and keeps the first reason it is given.
func (t *txn) endLink(id string, why Ending) {
	if link, found := linkTable.get(t, id); found && link.Ended == "" {
		link.Ended, link.Key = why, nil
		linkTable.put(t, id, link)
	}
}

// Resolve looks up a token.
func (s *Store) Resolve(token crypto.Token) (*Link, error) {
	link := &Link{id: linkID(token), token: token}
	err := s.view(func(t *txn) {
		record, found := linkTable.get(t, link.id)
		if !found {
			t.fail(ErrUnknownLink)
			return
		}
		link.Recipient, link.Ended, link.wrapped = record.Recipient, record.Ended, record.Key
		link.Sending = sendingTable.need(t, record.Sending)
		if link.Ended == "" {
			link.Media = mediaTable.need(t, link.Sending.MediaID).Media
		}
	})
	if err != nil {
		return nil, err
	}
	return link, nil
}

// Open reads a link's original, with the key that its token unlocks.
func (s *Store) Open(link *Link) (*Reader, error) {
	key, err := link.token.Unwrap(link.wrapped)
	if err != nil {
		return nil, err
	}
	return openBlob(s.blobs.path(link.Media.ID), key)
}

// Withdraw ends links that their recipients will not get.
func (s *Store) Withdraw(tokens []crypto.Token) error {
	if len(tokens) == 0 {
		return nil
	}
	return s.update(func(t *txn) {
		for _, token := range tokens {
			t.endLink(linkID(token), Undelivered)
		}
	})
}
