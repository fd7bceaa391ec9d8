package inbound

import (
	"errors"
	"fmt"
	"path"
	"slices"

	"cmmail/crypto"
	"cmmail/internal/account/policy"
	"cmmail/internal/mail/quote"
	"cmmail/internal/mail/refusal"
	"cmmail/internal/mail/rewrite"
	"cmmail/storage"
)

func cannotProtect(privacy storage.Privacy, why string) error {
	return refusal.Errorf(refusal.Privacy,
		"The message was not sent, because it cannot be protected as CM-Access: %s asks: %s", privacy, why)
}

// cannotProtect is the refusal for a message's own privacy, which its sender may not have asked for.
func (r *request) cannotProtect(why string) error {
	privacy := r.privacyOfVisible()
	if privacy == r.asked.Privacy {
		return cannotProtect(privacy, why)
	}
	return refusal.Errorf(refusal.Privacy,
		"The message was not sent, because it cannot be protected as this server requires (CM-Access: %s): %s",
		privacy, why)
}

// privacyOfVisible returns the most privacy of any recipient who is not hidden.
func (r *request) privacyOfVisible() storage.Privacy {
	strictest := storage.ForAnyone
	for _, decision := range r.envelope.Decisions {
		if !decision.Hidden {
			strictest = policy.Strictest(strictest, decision.Privacy)
		}
	}
	return strictest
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
func (a *Acceptor) checkPrivacy(msg *staged, hasMedia bool) error {
	// A marked passage is quoted only if there is a recording to go with it.
	if hasMedia {
		for _, url := range msg.envelope.Layout.Marked {
			if err := a.inheritPrivacy(msg.request, url); err != nil {
				return err
			}
		}
	}
	if err := msg.checkProtectable(hasMedia || slices.ContainsFunc(msg.extracted, mayHoldMedia)); err != nil {
		return err
	}

	// A forward passes a link on as it is. In any other mail a sealed link is a secret wherever it
	// stands, even in the history that a mail client adds.
	if msg.isForward() {
		return nil
	}
	if msg.search.err != nil {
		return msg.search.err
	}
	if !msg.search.found {
		return nil
	}
	return a.sealForLink(msg.request)
}

func mayHoldMedia(file *rewrite.Media) bool {
	return file.MayHoldMedia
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

	req.inherit(storage.Sealed)
	req.envelope.ForMediaOnly = false
	return quote.CheckPrivacy(req.envelope, storage.Sealed, nil)
}

// checkProtectable refuses our users' private mail that may have media left in it. Where there
// surely is no media, it lets a default give way to keep. It does no I/O.
func (r *request) checkProtectable(mayHaveMedia bool) error {
	const consequence = ", so media in it cannot be replaced by links"
	env := r.envelope
	if env.Strictest() == storage.ForAnyone {
		return nil
	}
	required := r.asked.Privacy != storage.ForAnyone || r.inherited != storage.ForAnyone
	// Incoming media has come this far in the open, and a refusal would tell the sender of a hidden
	// recipient. Such mail is sealed whole, or goes attached to its recipient.
	mayRefuse := r.kind != incoming && r.privacyOfVisible() != storage.ForAnyone
	switch {
	case env.Layout.Withheld != "" && mayRefuse:
		return r.cannotProtect(env.Layout.Withheld + consequence)
	case env.Layout.Withheld != "":
		return nil
	case env.Layout.Encrypted && required && mayRefuse:
		return r.cannotProtect("it is encrypted already" + consequence)
	}

	env.ForMediaOnly = r.asked.Privacy != storage.Sealed
	if !mayHaveMedia && !required {
		r.mail.NoMedia = true
		r.decide()
	}
	return nil
}

// inheritPrivacy gives a message the privacy of a link that it quotes, if that is one of ours.
func (a *Acceptor) inheritPrivacy(req *request, url string) error {
	if !a.Source.IsOwn(url) {
		return nil
	}
	link, err := a.Store.Resolve(crypto.Token(path.Base(url)))
	if errors.Is(err, storage.ErrUnknownLink) {
		return nil
	}
	if err != nil {
		return fmt.Errorf("looking up a link in the text: %w", err)
	}
	privacy := link.Sending.Privacy
	if link.Ended != "" || privacy == storage.ForAnyone || !req.anyRecipient(mayGetLinks) {
		return nil
	}
	req.inherit(privacy)
	return quote.CheckPrivacy(req.envelope, privacy, link)
}

// inherit gives a link's privacy to the recipients who have none, even to those who would keep the mail.
func (r *request) inherit(privacy storage.Privacy) {
	if r.inherited == storage.ForAnyone {
		r.inherited = privacy
		r.decide()
	}
}
