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

// checkPrivacy runs once a message has been split. It raises the privacy of a reply to that of
// what it quotes, and refuses mail that cannot have its privacy.
func (a *Acceptor) checkPrivacy(req *request, hasFiles bool) error {
	env := req.envelope
	required := req.asked.hasPrivacy
	inherit := func(urls []string, areQuoted bool) error {
		if len(urls) == 0 || (!areQuoted && req.isForward()) {
			return nil
		}
		for _, url := range urls {
			inherited, err := a.inheritPrivacy(env, url, areQuoted)
			if err != nil {
				return err
			}
			required = required || inherited
		}
		return nil
	}
	// A marked passage is quoted only if there is a recording to go with it.
	if err := inherit(env.Layout.Marked, hasFiles); err != nil {
		return err
	}
	if err := inherit(env.Layout.Named, false); err != nil {
		return err
	}
	return checkProtectable(env, required)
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

// inheritPrivacy gives a message the privacy of one of our links in its text, and reports whether
// that link demands any. A sealed link is a secret wherever it stands, even in the history that a
// mail client adds. A link for its recipient alone counts only if it is quoted.
func (a *Acceptor) inheritPrivacy(env *queue.Envelope, url string, isQuoted bool) (bool, error) {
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
	isDemanded := privacy == storage.Sealed || (isQuoted && privacy != storage.ForAnyone)
	if link.Ended != "" || !isDemanded {
		return false, nil
	}

	for i := range env.Recipients {
		if env.PrivacyOf(i) == storage.ForAnyone {
			env.SetPrivacy(i, privacy)
		}
	}
	return true, quote.CheckPrivacy(env, privacy, link)
}
