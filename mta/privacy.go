package mta

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strings"

	"cmmail/crypto"
	"cmmail/esmtp"
	"cmmail/internal/account/policy"
	"cmmail/internal/mail/address"
	"cmmail/internal/mail/queue"
	"cmmail/internal/mail/rewrite"
	"cmmail/internal/web/accesscode"
	"cmmail/storage"
)

// askedPrivacy returns the strictest that a header asks for, and whether it asks at all.
func askedPrivacy(h *rewrite.Header) (privacy storage.Privacy, asked bool, err error) {
	if _, err := choice(h, "CM-Access", "anyone", string(storage.ForRecipient), string(storage.Sealed)); err != nil {
		return "", false, err
	}
	values := h.Values("CM-Access")
	return policy.Strictest(values...), len(values) > 0, nil
}

// refusePrivacy refuses mail that asks for protection, and is not ours to open.
func refusePrivacy(h *rewrite.Header) error {
	privacy, _, err := askedPrivacy(h)
	if err == nil && privacy != storage.ForAnyone {
		return cannotProtect(privacy, "it is not from one of this server's users")
	}
	return err
}

func cannotProtect(privacy storage.Privacy, why string) *esmtp.Error {
	return esmtp.Errorf(554, "5.7.1", "The message was not sent, because it cannot be protected as CM-Access: %s asks: %s", privacy, why)
}

// planPrivacy gives each recipient what the header asks for, or else their default.
func (m *MTA) planPrivacy(in *intake, owner string) error {
	privacy, asked, err := askedPrivacy(in.message.Header)
	env := in.envelope
	for i, rcpt := range env.Recipients {
		if !asked {
			privacy = policy.Privacy(m.cfg, owner, rcpt.Address)
		}
		env.SetPrivacy(i, privacy)
	}
	in.insists = asked
	return err
}

// settlePrivacy runs once a message has been split, and it is known whether it has media.
func (m *MTA) settlePrivacy(in *intake, hasMedia bool) error {
	env, layout := in.envelope, in.envelope.Layout
	for i, url := range slices.Concat(layout.Marked, layout.Named) {
		if quotes := hasMedia && i < len(layout.Marked); quotes || !in.intent().IsForward() {
			if err := m.inherit(in, url, quotes); err != nil {
				return err
			}
		}
	}
	privacy := env.Strictest()
	switch {
	case privacy == storage.ForAnyone:
	case layout.Withheld != "":
		return cannotProtect(privacy, layout.Withheld+", so media in it cannot be replaced by links")
	case layout.Encrypted && in.insists:
		return cannotProtect(privacy, "it is encrypted already, so media in it cannot be replaced by links")
	case !in.insists:
		env.ForMediaOnly = true
	}
	return nil
}

// inherit gives a reply the privacy of a link of ours in its text. A sealed link is a secret
// wherever it stands, as in the history that a client adds. The others count only if it quotes them.
func (m *MTA) inherit(in *intake, url string, quotes bool) error {
	if !m.source.IsOwn(url) {
		return nil
	}
	link, err := m.store.Resolve(crypto.Token(url[strings.LastIndexByte(url, '/')+1:]))
	if errors.Is(err, storage.ErrUnknownLink) {
		return nil
	} else if err != nil || link.Ended != "" || link.Sending.Privacy == storage.ForAnyone || (!quotes && link.Sending.Privacy != storage.Sealed) {
		return err
	}
	env := in.envelope
	in.insists = true
	for i := range env.Recipients {
		if env.PrivacyOf(i) == storage.ForAnyone {
			env.SetPrivacy(i, link.Sending.Privacy)
		}
	}
	return mayQuote(env, link.Sending.Privacy, link)
}

// mayQuote refuses a reply that would let out what it quotes. link is nil for another system's.
func mayQuote(env *queue.Envelope, quoted storage.Privacy, link *storage.Link) error {
	if quoted == storage.ForAnyone {
		return nil
	}
	// Or whoever was passed such a link could mail themselves all of it.
	if quoted == storage.ForRecipient && (link == nil || !slices.Contains([]string{address.Owner(link.Recipient), link.Sending.Owner}, env.Owner)) {
		return esmtp.Errorf(554, "5.7.1", "The message was not sent, because it quotes a link that is for its recipient alone. Reply on that link's page")
	}
	for i := range env.Recipients {
		if env.PrivacyOf(i) != quoted {
			return esmtp.Errorf(554, "5.7.1", "The message was not sent, because it quotes a link that has CM-Access: %s. Give it that header too", quoted)
		}
	}
	return nil
}

// MailCode sends the code that opens a link to its recipient. The mail does not have the link.
func (m *MTA) MailCode(link *storage.Link, code string) error {
	from := "postmaster@" + m.ownDomain(link.Sending.Owner)
	var b bytes.Buffer
	m.writeHeader(&b, "Media mail <"+from+">", link.Recipient, "Your code is "+code, "auto-generated")
	writeText(&b, fmt.Sprintf("Your code is %s\n\nIt opens %s, from %s, and works for %.0f minutes.\n"+
		"If you did not ask for it, someone else has your link. Without the code they cannot use it.\n",
		code, link.Sending.Name, link.Sending.From, accesscode.CodeLifetime.Minutes()))
	_, err := m.post(from, esmtp.Recipient{Address: link.Recipient, Notify: []string{"NEVER"}}, b.Bytes())
	return err
}
