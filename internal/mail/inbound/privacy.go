package inbound

import (
	"errors"
	"fmt"
	"path"

	"cmmail/crypto"
	"cmmail/internal/mail/queue"
	"cmmail/internal/mail/quote"
	"cmmail/internal/mail/refusal"
	"cmmail/internal/mail/rewrite"
	"cmmail/storage"
)

func cannotProtect(privacy storage.Privacy, why string) error {
	return refusal.Errorf(refusal.Privacy,
		"The message was not sent, because it cannot be protected as CM-Access: %s asks: %s", privacy, why)
}

// refuseForeignPrivacy refuses mail that asks for protection, and is not ours to open.
func refuseForeignPrivacy(header *rewrite.Header) error {
	privacy, _, err := parsePrivacy(header)
	if err != nil {
		return err
	}
	if privacy != storage.ForAnyone {
		return cannotProtect(privacy, "it is not from one of this server's users")
	}
	return nil
}

// checkPrivacy runs once a message has been split. It raises the privacy of a message to that of
// what it quotes and of any sealed link in it, and refuses mail that cannot have its privacy.
func (a *Acceptor) checkPrivacy(req *request, search *sealedSearch, hasFiles bool) error {
	env := req.envelope
	required := req.asked.hasPrivacy
	// A marked passage is quoted only if there is a recording to go with it.
	if hasFiles {
		for _, url := range env.Layout.Marked {
			inherited, err := a.inheritPrivacy(env, url)
			if err != nil {
				return err
			}
			required = required || inherited
		}
	}
	if err := checkProtectable(env, required); err != nil {
		return err
	}

	// A forward passes a link on as it is. In any other mail a sealed link is a secret wherever it
	// stands, even in the history that a mail client adds.
	if req.isForward() {
		return nil
	}
	if search.err != nil {
		return search.err
	}
	if !search.found {
		return nil
	}
	return a.sealForLink(req)
}

// sealForLink has a message that holds a sealed link encrypted. Any media that could not be taken
// out of it is encrypted with the rest, so that is no reason to refuse it.
func (a *Acceptor) sealForLink(req *request) error {
	inHeader := &sealedSearch{store: a.Store}
	req.message.Header.FindExposedTokens(inHeader.check)
	if inHeader.err != nil {
		return inHeader.err
	}
	if inHeader.found {
		return refusal.Errorf(refusal.Privacy, "The message was not sent, because it has a sealed link in its "+
			"subject or elsewhere in its header, which cannot be encrypted. Move the link into the text")
	}

	env := req.envelope
	raisePrivacy(env, storage.Sealed)
	env.ForMediaOnly = false
	return quote.CheckPrivacy(env, storage.Sealed, nil)
}

// checkProtectable refuses private mail that may have media left in it. required says that the
// privacy is not merely a default.
func checkProtectable(env *queue.Envelope, required bool) error {
	const consequence = ", so media in it cannot be replaced by links"
	privacy := env.Strictest()
	switch {
	case privacy == storage.ForAnyone:
		return nil
	case env.Layout.Withheld != "":
		return cannotProtect(privacy, env.Layout.Withheld+consequence)
	case env.Layout.Encrypted && required:
		return cannotProtect(privacy, "it is encrypted already"+consequence)
	}
	env.ForMediaOnly = !required
	return nil
}

// inheritPrivacy gives a message the privacy of a link that it quotes, if that is one of ours, and
// reports whether the link demands any.
func (a *Acceptor) inheritPrivacy(env *queue.Envelope, url string) (bool, error) {
	if !a.Source.IsOwn(url) {
		return false, nil
	}
	link, err := a.Store.Resolve(crypto.Token(path.Base(url)))
	if errors.Is(err, storage.ErrUnknownLink) {
		return false, nil
	}
	if err != nil {
		return false, fmt.Errorf("looking up a link in the text: %w", err)
	}
	privacy := link.Sending.Privacy
	if link.Ended != "" || privacy == storage.ForAnyone {
		return false, nil
	}
	raisePrivacy(env, privacy)
	return true, quote.CheckPrivacy(env, privacy, link)
}

// raisePrivacy gives privacy to the recipients who have none.
func raisePrivacy(env *queue.Envelope, privacy storage.Privacy) {
	for i := range env.Recipients {
		if env.PrivacyOf(i) == storage.ForAnyone {
			env.SetPrivacy(i, privacy)
		}
	}
}
