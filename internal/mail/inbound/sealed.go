package inbound

import (
	"errors"
	"fmt"

	"cmmail/crypto"
	"cmmail/storage"
)

// maxRemembered bounds the tokens that one message's search keeps so as not to look them up again.
const maxRemembered = 1000

// A sealedSearch finds out whether any of the tokens in a message is that of one of our sealed links.
type sealedSearch struct {
	store    *storage.Store
	harmless map[string]bool

	found bool
	// foundPrivate says that there is a working link with any kind of privacy.
	foundPrivate bool
	// err says that a token could not be looked up, so that nothing is known.
	err error
}

// check looks a token up, unless the outcome is settled.
func (s *sealedSearch) check(token string) {
	if s.found || s.err != nil || s.harmless[token] {
		return
	}
	link, err := s.store.Resolve(crypto.Token(token))
	switch {
	case errors.Is(err, storage.ErrUnknownLink):
	case err != nil:
		s.err = fmt.Errorf("looking up a link in the message: %w", err)
		return
	case link.Sending.Privacy == storage.Sealed && link.Ended == "":
		s.found = true
		s.foundPrivate = true
		return
	case link.Sending.Privacy == storage.ForRecipient && link.Ended == "":
		s.foundPrivate = true
	}

	if s.harmless == nil || len(s.harmless) == maxRemembered {
		s.harmless = map[string]bool{}
	}
	s.harmless[token] = true
}
