package inbound

import (
	"errors"
	"fmt"
	"io"
	"strings"
	"time"

	"cmmail/esmtp"
	"cmmail/forward"
	"cmmail/internal/account/policy"
	"cmmail/internal/app/config"
	"cmmail/internal/mail/address"
	"cmmail/internal/mail/queue"
	"cmmail/internal/mail/refusal"
	"cmmail/internal/mail/rewrite"
	"cmmail/internal/text/units"
	"cmmail/storage"
)

const (
	// maxHops ends a mail loop (RFC 5321 §6.3).
	maxHops = 50
	// maxLinks bounds one commit to the store. Media that would need more links stays attached.
	maxLinks = 100_000
	// maxMedia keeps the block of links, and the header, to a size that servers take.
	maxMedia = 500
)

// A kind says whose a message's media becomes.
type kind int

const (
	// untouched mail is not opened: our own notices, and what only passes through.
	untouched kind = iota
	// outgoing mail is from one of our users, who is charged for its media.
	outgoing
	// incoming mail is from outside, and each recipient is charged.
	incoming
	// forAccount is mail that we write to hand one person a file, charged to request.account.
	forAccount
)

// A request is a message whose header has been read, and what is to be done with it.
type request struct {
	kind     kind
	message  *rewrite.Message
	meter    rewrite.Meter // that of the message
	envelope *queue.Envelope

	// bySMTP is set if peer sent the message, and not if we wrote it.
	bySMTP bool
	peer   esmtp.Peer
	// addedFiles are sent with the message, and do not come out of it.
	addedFiles []storage.File
	// author, replyTo and subject are recorded with the media in place of what the header says.
	author, replyTo, subject string

	// asked has the CM- fields of outgoing mail.
	asked options
	// account is for mail of the kind forAccount. hasQuotes says that its file is a reply with quotes.
	account   storage.Account
	hasQuotes bool

	// cfg has the rules that were in force when the message arrived, and mail is what they know of it.
	cfg  *config.Config
	mail policy.Mail
	// sentHeader is the header before our Received field is added and the CM- fields are removed.
	sentHeader *rewrite.Header
	// inherited is the privacy of a link that the message has or quotes.
	inherited storage.Privacy
	// hasPrivateLink has a message opened although all its recipients would keep it.
	hasPrivateLink bool
}

// readRequest reads a message's header.
func readRequest(k kind, env esmtp.Envelope, r io.Reader, meter rewrite.Meter) (*request, error) {
	message, err := rewrite.ReadMetered(r, config.MaxHeaderSize, meter)
	if errors.Is(err, rewrite.ErrHeaderTooLarge) {
		return nil, refusal.Errorf(refusal.HeaderTooLarge,
			"The header is larger than the header size limit of %s", units.Limit(config.MaxHeaderSize))
	}
	if err != nil {
		return nil, fmt.Errorf("receiving the header: %w", err)
	}
	if len(message.Header.Values("Received")) >= maxHops {
		return nil, refusal.Errorf(refusal.Loop, "Mail loop: the message has %d Received headers or more", maxHops)
	}
	env.Recipients = withoutRepeats(env.Recipients)
	envelope := &queue.Envelope{Envelope: env, Arrived: time.Now()}
	return &request{kind: k, message: message, meter: meter, envelope: envelope}, nil
}

// readFromPeer is readRequest for mail that comes by SMTP.
func readFromPeer(k kind, peer esmtp.Peer, env *esmtp.Envelope, in *intake) (*request, error) {
	req, err := readRequest(k, *env, in, in.meter)
	if err != nil {
		return nil, err
	}
	req.bySMTP = true
	req.peer = peer
	return req, nil
}

// withoutRepeats keeps the first of each address. Letter case counts only in the local part. An
// address that the sender also wrote itself is not reported under the name of an alias.
func withoutRepeats(recipients []esmtp.Recipient) []esmtp.Recipient {
	var unique []esmtp.Recipient
	indexOf := map[string]int{}
	for _, recipient := range recipients {
		local, _ := address.Split(recipient.Address)
		key := local + "@" + address.Domain(recipient.Address)
		first, isRepeat := indexOf[key]
		switch {
		case !isRepeat:
			indexOf[key] = len(unique)
			unique = append(unique, recipient)
		case strings.EqualFold(recipient.Original, recipient.Address):
			unique[first].Original = recipient.Original
		}
	}
	return unique
}

// isForward knows of an attached message only once the message has been split.
func (r *request) isForward() bool {
	header := r.message.Header
	layout := r.envelope.Layout
	intent := forward.Intent{
		Subject:    header.Text("Subject"),
		InReplyTo:  header.Get("In-Reply-To") != "",
		HasMessage: layout != nil && layout.HasMessage(),
	}
	return intent.IsForward()
}
