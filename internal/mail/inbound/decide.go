package inbound

import (
	"slices"

	"cmmail/esmtp"
	"cmmail/forward"
	"cmmail/internal/account/policy"
	"cmmail/internal/app/config"
	"cmmail/internal/mail/address"
	"cmmail/internal/mail/queue"
	"cmmail/internal/mail/rewrite"
	"cmmail/internal/media/sniff"
	"cmmail/storage"
)

// This file applies the rules to a request. Nothing in it does I/O.

// applyRules makes the first decisions about a message, from its envelope and its header as they are at this point.
func (r *request) applyRules(cfg *config.Config) {
	env := r.envelope
	r.cfg = cfg
	r.sentHeader = r.message.Header.Clone()
	// The rules are not for our own notices.
	if r.kind == untouched && !r.bySMTP {
		return
	}

	r.mail.Direction = config.Inbound
	if env.SecondPass {
		// It is not opened again, but the postmaster must hear if a hidden recipient's mailbox refuses it.
		r.mail.Direction = config.Outbound
	}
	r.mail.Header = r.sentHeader.Texts
	r.mail.Arrived = env.Arrived
	r.mail.Uploaded = len(r.addedFiles) > 0
	if r.mail.From == "" {
		r.mail.From = env.From
	}
	if r.kind == outgoing {
		r.mail.Direction = config.Outbound
		r.mail.From = env.Owner
		r.mail.Asked = r.asked.Asked
	}
	// A prefetched copy is of a mail that the archive has already.
	if r.mail.Uploaded && (r.kind == outgoing || r.mail.IsReply) {
		for _, archive := range policy.Archives(cfg, r.mail, r.addresses()) {
			env.Recipients = append(env.Recipients, esmtp.Recipient{Address: archive})
		}
	}
	r.decide()
}

func (r *request) addresses() []string {
	addresses := make([]string, len(r.envelope.Recipients))
	for i, recipient := range r.envelope.Recipients {
		addresses[i] = recipient.Address
	}
	return addresses
}

// decide sets the envelope's decisions from what is known of the message so far.
func (r *request) decide() {
	env := r.envelope
	addresses := r.addresses()
	env.Decisions = policy.Decide(r.cfg, r.mail, addresses)

	for i, decision := range env.Decisions {
		switch {
		case r.kind == untouched:
			env.Decisions[i] = withoutChange(decision)
		case r.kind == forAccount:
			// A reply is charged to the owner of the link, even if it goes to someone else.
			env.Decisions[i].Account = r.account
			env.Decisions[i].Quota = policy.Quota(r.cfg, r.account)
			env.SetPrivacy(i, policy.Strictest(decision.Privacy, r.inherited))
		case r.kind == incoming && !r.cfg.IsLocal(address.Domain(addresses[i])):
			// Only our own users have an account for received media.
			env.Decisions[i] = policy.Decision{Attachments: config.Keep, Hidden: decision.Hidden}
		case r.inherited != storage.ForAnyone && (decision.Privacy == storage.ForAnyone || decision.Hidden):
			// Any other recipient's privacy must be that of the link, or the sender is told why not.
			env.SetPrivacy(i, policy.Strictest(decision.Privacy, r.inherited))
		}
	}
}

// withoutChange returns what counts of a decision about mail that is not ours to open: whether the
// recipient is hidden, and whether the mail takes the way of originals.
func withoutChange(decision policy.Decision) policy.Decision {
	passed := policy.Decision{Attachments: config.Link, Hidden: decision.Hidden}
	if decision.Keeps() {
		passed.Attachments = config.Keep
	}
	return passed
}

// anyRecipient reports whether the decision about some recipient passes a test.
func (r *request) anyRecipient(test func(policy.Decision) bool) bool {
	return slices.ContainsFunc(r.envelope.Decisions, test)
}

func getsLinks(decision policy.Decision) bool {
	return !decision.Keeps()
}

// mayGetLinks includes those who keep the mail unless it turns out to be private.
func mayGetLinks(decision policy.Decision) bool {
	return !decision.Keeps() || !decision.Hidden
}

// opens reports whether media is taken out of the message.
func (r *request) opens() bool {
	return r.kind != untouched && (r.hasPrivateLink || r.anyRecipient(getsLinks))
}

// splitOptions says what to take out of the message, and what to look for in it. It goes by the
// lowest thresholds of any recipient.
func (r *request) splitOptions() rewrite.Options {
	if !r.opens() {
		return rewrite.Options{}
	}
	options := rewrite.Options{
		MinSize:  noSizeLimit,
		MaxMedia: min(maxMedia, max(1, maxLinks/len(r.envelope.Recipients))),
		Texts:    r.kind != incoming,
		// Mail from the null sender is a report, even if that is hidden by its encryption.
		NoCover: r.envelope.From == "",
	}
	for _, decision := range r.envelope.Decisions {
		// An observer's thresholds count, so that what would have been linked is known.
		mayBeOutranked := r.hasPrivateLink && mayGetLinks(decision)
		if decision.Attachments == config.Keep && !mayBeOutranked {
			continue
		}
		options.MinSize = min(options.MinSize, decision.MinSize)
		if decision.OtherFiles > 0 && (options.OtherFiles == 0 || decision.OtherFiles < options.OtherFiles) {
			options.OtherFiles = decision.OtherFiles
		}
	}
	if r.kind == outgoing {
		options.Links = r.asked.forward != forward.Unreliable
		// In a forward, a marked passage is only passed on.
		options.Passages = r.asked.forward == forward.Auto && !r.isForward()
	} else {
		// Strangers must never make the store a host for files that are not media.
		options.OtherFiles = 0
	}
	if r.envelope.Strictest() != storage.ForAnyone {
		options.Thorough = true
		options.MinSize = 1
	}
	return options
}

// linksTo reports whether a recipient gets a link to a file of a message that has been split.
func (r *request) linksTo(recipient int, file *rewrite.Media) bool {
	decision := r.envelope.Decisions[recipient]
	switch {
	case decision.Keeps():
		return false
	case decision.OtherFiles > 0 && file.Size >= decision.OtherFiles:
		return true
	case file.LargestInside > 0 && file.LargestInside >= decision.MinSize:
		// A message was taken whole for another recipient. This one must not get its media attached because of that.
		return true
	case file.Type == sniff.OtherType && r.kind != forAccount:
		// A copy of one of our own downloads is in the store already, and so counts as media does.
		return file.MayHoldMedia && decision.Privacy != storage.ForAnyone
	}
	// The recording of a reply needs a link at any size, because an attachment cannot quote.
	isRecording := r.hasQuotes || len(r.envelope.Layout.Marked) > 0
	return file.Size >= decision.MinSize || decision.Privacy != storage.ForAnyone || isRecording
}

// mayAttach reports whether a recipient gets the files attached if their account has no room.
// Otherwise the mail is refused.
func (r *request) mayAttach(recipient int) bool {
	decision := r.envelope.Decisions[recipient]
	switch {
	case r.kind == forAccount:
		return false
	case r.kind == incoming, decision.Hidden:
		// Incoming media has come attached, and a refusal would tell the sender of a hidden recipient.
		return true
	case decision.Privacy != storage.ForAnyone:
		return false
	}
	return decision.Bulk || decision.Account.Received
}

// pendingWork returns what package prepare has to do to a message that has been split, or nil.
func (r *request) pendingWork(hasMedia bool) *queue.Pending {
	if r.kind == untouched || !r.anyRecipient(getsLinks) {
		return nil
	}
	layout := r.envelope.Layout
	prefersLinks := func(decision policy.Decision) bool { return !decision.Keeps() && !decision.Bulk }
	work := queue.Pending{
		Policy:   forward.Policy{Mode: forward.Unreliable},
		Presents: layout.Pieces != nil && r.anyRecipient(prefersLinks),
	}
	if r.kind == outgoing {
		work.Quotes = layout.Marked != nil && layout.Media() > 0 && hasMedia
		if r.asked.forward != forward.Auto || r.isForward() {
			work.Mode = r.asked.forward
		}
	}
	if work.Mode == forward.Unreliable && !work.Quotes && !work.Presents {
		return nil
	}
	return &work
}
