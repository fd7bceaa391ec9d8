package inbound

import (
	"cmp"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"time"

	"cmmail/esmtp"
	"cmmail/forward"
	"cmmail/internal/account/policy"
	"cmmail/internal/app/config"
	"cmmail/internal/mail/address"
	"cmmail/internal/mail/queue"
	"cmmail/internal/mail/refusal"
	"cmmail/internal/mail/rewrite"
	"cmmail/internal/mail/spool"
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
	// account and terms are for mail of the kind forAccount.
	account storage.Account
	terms   policy.Terms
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
	return &request{kind: k, message: message, envelope: &queue.Envelope{Envelope: env, Arrived: time.Now()}}, nil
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

// withoutRepeats keeps the first of each address. Letter case counts only in the local part.
func withoutRepeats(recipients []esmtp.Recipient) []esmtp.Recipient {
	var unique []esmtp.Recipient
	seen := map[string]bool{}
	for _, recipient := range recipients {
		local, _ := address.Split(recipient.Address)
		key := local + "@" + address.Domain(recipient.Address)
		if !seen[key] {
			seen[key] = true
			unique = append(unique, recipient)
		}
	}
	return unique
}

// splitOptions says what to take out of the message, and what to look for in it.
func (r *request) splitOptions(minSize int64) rewrite.Options {
	if r.kind == untouched {
		return rewrite.Options{}
	}
	options := rewrite.Options{
		MinSize:  minSize,
		MaxMedia: min(maxMedia, max(1, maxLinks/len(r.envelope.Recipients))),
		Texts:    r.kind != incoming,
	}
	if r.kind == outgoing {
		options.Links = r.asked.forward != forward.Unreliable
		// In a forward, a marked passage is only passed on.
		options.Passages = r.asked.forward == forward.Auto && !r.isForward()
	}
	if r.envelope.Privacy != nil {
		options.Thorough = true
		options.MinSize = 1
	}
	return options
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

// pendingWork returns what package prepare has to do to a message that has been split, or nil.
func (r *request) pendingWork() *queue.Pending {
	env := r.envelope
	mayGetLinks := env.Form != queue.Bulk || env.Privacy != nil
	work := queue.Pending{
		Policy:   forward.Policy{Mode: forward.Unreliable},
		Presents: env.Layout.Pieces != nil && mayGetLinks,
	}
	if r.kind == outgoing {
		work.Quotes = env.Layout.Marked != nil && env.Layout.Media() > 0
		if r.asked.forward != forward.Auto || r.isForward() {
			work.Mode = r.asked.forward
		}
	}
	if work.Mode == forward.Unreliable && !work.Quotes && !work.Presents {
		return nil
	}
	return &work
}

// newBatch returns the message's files, and who is charged for them.
func (r *request) newBatch(cfg *config.Config, files []storage.File) storage.Batch {
	env := r.envelope
	batch := spool.NewBatch(r.message.Header, env)
	batch.From = cmp.Or(r.author, batch.From)
	batch.ReplyTo = cmp.Or(r.replyTo, batch.ReplyTo)
	batch.Subject = cmp.Or(r.subject, batch.Subject)
	batch.Files = files

	// A spare share keeps the media for bulk if no account has room for it.
	spare := storage.Share{Spare: true}
	switch {
	case r.kind == forAccount:
		share := spool.NewShare(cfg, r.account, r.terms)
		share.Recipients = []string{env.Recipients[0].Address}
		share.Privacy = env.PrivacyOf(0)
		batch.Shares = []storage.Share{share}
	case r.kind == incoming:
		batch.Shares = append(spool.Shares(cfg, env), spare)
	case env.Privacy != nil:
		// Private media never goes as bulk, and the copy in Sent must not be given a link to it.
		batch.Shares = spool.Shares(cfg, env)
	default:
		batch.Shares = spool.Shares(cfg, env)
		if cfg.IMAP.MasterUser != "" && batch.MessageID != "" && r.bySMTP {
			batch.Shares[0].Keepers = append(batch.Shares[0].Keepers, holdOfSentCopy(env.Owner, batch.MessageID))
		}
		if env.Form == queue.Bulk {
			batch.Shares = append(batch.Shares, spare)
		}
	}
	return batch
}

// holdOfSentCopy has the copy in the owner's Sent folder replaced and watched. Its mark is never
// mailed, so no other message can pose as that copy.
func holdOfSentCopy(owner, messageID string) storage.Keeper {
	return storage.Keeper{User: owner, Mark: rand.Text(), Withdraws: true, InSent: true, Replaces: messageID}
}
