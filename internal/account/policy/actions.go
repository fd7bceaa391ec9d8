package policy

import (
	"time"

	"cmmail/internal/app/config"
	"cmmail/internal/mail/address"
	"cmmail/storage"
)

// decideForm sets the actions that depend on no other.
func (d *decider) decideForm(e *Explanation) {
	e.Attachments = config.Link
	if rule := d.take(e, config.SetAttachments); rule != nil {
		e.Attachments = *rule.Attachments
	} else if d.isOutgoing() && d.mail.Asked.Bulk {
		e.Bulk = true
		e.Causes[config.SetAttachments] = Cause{Field: "CM-Delivery"}
	}

	if rule := d.take(e, config.SetMinSize); rule != nil {
		e.MinSize = int64(*rule.MinSize)
	} else if !d.mail.Uploaded {
		e.MinSize = int64(d.cfg.Media.MinSize)
		e.Causes[config.SetMinSize] = Cause{Setting: "media.min_size"}
	}
	// Strangers must never make the store a host for files that are not media.
	if d.isOutgoing() {
		if rule := d.take(e, config.SetOtherFiles); rule != nil {
			e.OtherFiles = int64(*rule.OtherFiles)
		}
	}

	if rule := d.take(e, config.SetHidden); rule != nil {
		e.Hidden = *rule.Hidden
	}
	if rule := d.take(e, config.SetStatistics); rule != nil {
		e.NoStatistics = !*rule.Statistics
	}
	if rule := d.take(e, config.SetPoster); rule != nil {
		e.NoPoster = !*rule.Poster
	}
	if rule := d.take(e, config.SetLanguage); rule != nil {
		e.Language = *rule.Language
	}
}

func (d *decider) decideAccount(e *Explanation, recipient string) {
	e.Account = storage.Account{Owner: recipient, Received: true}
	switch {
	case !d.isOutgoing():
		// The sender of incoming mail is not verified, so no rule can charge them.
		e.Account.Replies = d.mail.IsReply
	case e.Hidden:
		// In the sender's account, the links would show in their outbox.
		e.Causes[config.SetOwner] = e.Causes[config.SetHidden]
	case !d.givesToRecipient(e, recipient):
		e.Account = storage.Account{Owner: d.sender}
	}
	e.Quota = Quota(d.cfg, e.Account)
}

// givesToRecipient reports whether a rule makes the recipient the owner. No rule does that for an outsider, who
// would get a quota of their own, and media that nobody here can withdraw.
func (d *decider) givesToRecipient(e *Explanation, recipient string) bool {
	rule := d.take(e, config.SetOwner)
	if rule == nil || *rule.Owner != config.OwnedByRecipient {
		return false
	}
	if !d.isLocal(recipient) {
		e.Causes[config.SetOwner] = Cause{Setting: "local_domains"}
		return false
	}
	return true
}

// isLocal takes an address as [address.Owner] returns it.
func (d *decider) isLocal(owner string) bool {
	_, domain := address.Split(owner)
	return d.cfg.IsLocal(domain)
}

func (d *decider) decideExpiry(e *Explanation) {
	now := d.mail.Arrived
	if rule := d.take(e, config.SetLifetime); rule != nil {
		e.Expires = Lasting(now, rule.Lifetime.Std()).Expires
		e.FixedExpiry = true
		return
	}

	cause := &e.Causes[config.SetLifetime]
	switch {
	case e.Account.Replies:
		// A reply that expired at once could be deleted before anyone has heard of it.
		e.Expires = Lasting(now, max(d.defaults.Lifetime, time.Second)).Expires
		*cause = d.causeOfDefaultLifetime()
	case e.Account.Received && d.isOutgoing() && !d.isLocal(e.Account.Owner):
		// A hidden outsider has no outbox to delete from, so their media must not stay for good.
		e.Expires = Capped(d.cfg, now, now.Add(d.cfg.Store.Lifetime.Std())).Expires
		*cause = Cause{Setting: "store.lifetime"}
	case e.Account.Received:
		e.Expires = receivedTerms(d.cfg, now).Expires
		*cause = Cause{Setting: "incoming.lifetime"}
	case d.mail.Asked.Expires.IsZero():
		e.Expires = Lasting(now, d.defaults.Lifetime).Expires
		*cause = d.causeOfDefaultLifetime()
	default:
		e.Expires = Capped(d.cfg, now, d.mail.Asked.Expires).Expires
		*cause = d.unlessCapped(d.mail.Asked.Expires.Sub(now), Cause{Field: "CM-Expires"})
	}
}

func (d *decider) causeOfDefaultLifetime() Cause {
	if own := d.mail.Settings.Lifetime; own != nil {
		return d.unlessCapped(*own, Cause{Owner: true})
	}
	return d.unlessCapped(d.cfg.Store.Lifetime.Std(), Cause{Setting: "store.lifetime"})
}

func (d *decider) unlessCapped(wanted time.Duration, cause Cause) Cause {
	if wanted > d.cfg.Store.MaxLifetime.Std() {
		return Cause{Setting: "store.max_lifetime"}
	}
	return cause
}

// decideReceipt gives a receipt only to a sender who owns the links, because it lists them.
func (d *decider) decideReceipt(e *Explanation) {
	if e.Account.Received {
		e.Causes[config.SetReceipts] = e.Causes[config.SetOwner]
		return
	}
	if rule := d.take(e, config.SetReceipts); rule != nil {
		e.Receipt = *rule.Receipts
		e.FixedReceipt = true
		return
	}
	e.Receipt = d.defaults.Receipts
	e.Causes[config.SetReceipts] = Cause{Setting: "store.receipts"}
	if d.mail.Settings.Receipts != nil {
		e.Causes[config.SetReceipts] = Cause{Owner: true}
	}
}

// decidePrivacy takes the stricter of the rule's access and the sender's, and then settles it with keep.
func (d *decider) decidePrivacy(e *Explanation, recipient string) {
	if e.Keeps() && e.Hidden {
		e.Causes[config.SetAccess] = e.Causes[config.SetHidden]
		return
	}
	if e.Keeps() && d.mail.NoMedia && d.mail.Asked.Privacy == storage.ForAnyone {
		return
	}
	if rule := d.take(e, config.SetAccess); rule != nil {
		e.Privacy = Strictest(*rule.Access)
	}

	raise := func(privacy storage.Privacy, cause Cause) {
		if Strictest(e.Privacy, privacy) != e.Privacy {
			e.Privacy = privacy
			e.Causes[config.SetAccess] = cause
		}
	}
	switch {
	case !d.isOutgoing():
	case d.mail.Asked.HasPrivacy:
		if e.Privacy == storage.ForAnyone {
			e.Causes[config.SetAccess] = Cause{Field: "CM-Access"}
		}
		raise(d.mail.Asked.Privacy, Cause{Field: "CM-Access"})
	default:
		raise(accessFor(d.cfg.Access.Owners, d.sender), Cause{Setting: "access.owners"})
		raise(accessFor(d.cfg.Access.Domains, recipient), Cause{Setting: "access.domains"})
	}

	if e.Privacy != storage.ForAnyone && (e.Keeps() || e.Bulk) {
		e.Attachments = config.Link
		e.Bulk = false
		e.Causes[config.SetAttachments] = e.Causes[config.SetAccess]
	}
}

// accessFor returns the entry of an [access] table for an owner, or else the one for their domain.
func accessFor(table map[string]string, owner string) storage.Privacy {
	if mode, found := table[owner]; found {
		return Strictest(mode)
	}
	_, domain := address.Split(owner)
	return Strictest(table[domain])
}
