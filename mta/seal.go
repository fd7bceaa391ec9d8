package mta

import (
	"errors"
	"io"

	"cmmail/crypto"
	"cmmail/esmtp"
	"cmmail/internal/mail/keyring"
	"cmmail/internal/mail/queue"
	"cmmail/internal/mail/rewrite"
	"cmmail/storage"
)

// seal encrypts what render writes to a recipient's key. Encrypting twice gives other bytes, and
// a message is rendered twice to be signed, so the result is kept, for the caller to discard.
func (a *attempt) seal(recipient int, render func(io.Writer) error) (*storage.Upload, error) {
	key, err := a.keys.Find(a.job.message.ctx, a.entry.Recipients[recipient].Address)
	if errors.Is(err, keyring.ErrNoKey) {
		return nil, esmtp.Errorf(550, "5.7.1", "The message is to be sealed, and was not sent because %v", err)
	} else if err != nil {
		return nil, err
	}
	sealed, err := a.store.NewUpload()
	if err != nil {
		return nil, err
	}
	err = rewrite.Enclose(sealed, render, key.Seal)
	if err = errors.Join(err, sealed.Close()); err != nil {
		sealed.Discard()
		if errors.Is(err, crypto.ErrTooLargeToSeal) {
			err = esmtp.Errorf(552, "5.3.4", "The message is to be sealed, and was not sent because %v", crypto.ErrTooLargeToSeal)
		}
		return nil, err
	}
	return sealed, nil
}

// lendKeys has a message's sealed media converted, and reports whether any still needs that.
// The tokens in its queue entry are the server's only copy of those keys.
func (m *MTA) lendKeys(env *queue.Envelope) (needed bool) {
	if env.Strictest() != storage.Sealed {
		return false
	}
	for file := range env.Files {
		for i, tokens := range env.Tokens {
			if env.PrivacyOf(i) != storage.Sealed {
				continue
			}
			link, err := m.store.Resolve(tokens[file])
			if err != nil && !errors.Is(err, storage.ErrUnknownLink) {
				return true // for all we know
			} else if err == nil && link.Ended == "" {
				// Without ffmpeg there is nothing to wait for. A viewer's link can lend the key later.
				if !link.Media.Conversion.Done && m.library.Converts() && m.store.Lend(link) == nil {
					needed = true
				}
				break
			}
		}
	}
	return needed
}
