package spool

import (
	"errors"

	"cmmail/internal/mail/queue"
	"cmmail/storage"
)

// LendKeys lets the transcoder read a message's sealed media, and reports whether any of it still
// awaits conversion. The tokens in the queue entry are the server's only copy of those keys, so
// the entry must stay until then.
func (s *Spool) LendKeys(env *queue.Envelope) (needed bool) {
	if env.Strictest() != storage.Sealed {
		return false
	}
	for file := range env.Files {
		link, err := s.sealedLink(env, file)
		if err != nil {
			return true // It may be needed, and the key cannot be made again.
		}
		if link == nil || link.Media.Conversion.Done {
			continue
		}
		// Without ffmpeg there is nothing to wait for. A viewer's link can lend the key later.
		if s.Library != nil && s.Library.Converts() && s.Store.Lend(link) == nil {
			needed = true
		}
	}
	return needed
}

// sealedLink returns any sealed link to a file that still works, or nil.
func (s *Spool) sealedLink(env *queue.Envelope, file int) (*storage.Link, error) {
	for i, tokens := range env.Tokens {
		if env.PrivacyOf(i) != storage.Sealed || file >= len(tokens) || tokens[file] == "" {
			continue
		}
		link, err := s.Store.Resolve(tokens[file])
		if errors.Is(err, storage.ErrUnknownLink) {
			continue
		}
		if err != nil {
			return nil, err
		}
		if link.Ended == "" {
			return link, nil
		}
	}
	return nil, nil
}
