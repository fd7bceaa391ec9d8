package explain

import (
	"fmt"
	"strings"
	"time"

	"cmmail/internal/app/config"
	"cmmail/internal/mail/preview"
	"cmmail/internal/text/units"
	"cmmail/storage"
)

// matters leaves out the actions about links for a recipient who gets none, unless a rule names them.
func (r *report) matters(to preview.Recipient, action config.Action) bool {
	switch {
	case action == config.SetHidden:
		return true
	case to.Unopened:
		return false
	}
	return appliesTo(to, action) || to.Rules[action] != 0
}

func appliesTo(to preview.Recipient, action config.Action) bool {
	switch action {
	case config.SetAttachments, config.SetHidden:
		return true
	case config.SetMinSize, config.SetOtherFiles:
		return to.Attachments != config.Keep
	}
	return !to.Keeps()
}

// effect says what an action comes to.
func (r *report) effect(to preview.Recipient, action config.Action) string {
	if !appliesTo(to, action) {
		return "no effect, because the mail goes as it was sent"
	}
	switch action {
	case config.SetAttachments:
		return attachmentsEffect(to)
	case config.SetHidden:
		return either(to.Hidden, "true: the sender never learns of this recipient", "false")
	case config.SetMinSize:
		return either(to.Privacy == storage.ForAnyone,
			"audio and video from "+exactSize(to.MinSize)+" on", "no effect: private media of any size is taken out")
	case config.SetOtherFiles:
		return either(to.OtherFiles > 0, "files of any kind from "+exactSize(to.OtherFiles)+" on", "off")
	case config.SetLifetime:
		return r.lifetimeEffect(to)
	case config.SetAccess:
		return accessEffect(to.Privacy)
	case config.SetStatistics:
		return either(to.NoStatistics, "false: nothing is recorded about its use", "true: its use is recorded")
	case config.SetReceipts:
		return receiptsEffect(to)
	case config.SetPoster:
		return posterEffect(to)
	case config.SetOwner:
		owner := either(to.Account.Received, "recipient", "sender")
		return fmt.Sprintf("%s: %s, with a quota of %s", owner, to.Account.Owner, exactSize(to.Quota))
	default:
		isEnglish := to.Language == "" || to.Language == "en" || strings.HasPrefix(to.Language, "en-")
		return either(isEnglish, "English", to.Language+", but only English exists so far")
	}
}

func either(condition bool, ifTrue, ifFalse string) string {
	if condition {
		return ifTrue
	}
	return ifFalse
}

// exactSize writes a size as a setting would have it.
func exactSize(bytes int64) string {
	size, _, _ := strings.Cut(units.Limit(bytes), " (")
	return size
}

func attachmentsEffect(to preview.Recipient) string {
	switch {
	case to.Attachments == config.Keep:
		return "keep: the mail goes as it was sent"
	case to.Attachments == config.Observe:
		return "observe: the mail goes as it was sent, and is counted"
	case to.Bulk:
		return "bulk: the media is stored, and goes inside the mail"
	}
	return "link: large media becomes links"
}

func (r *report) lifetimeEffect(to preview.Recipient) string {
	if to.Expires.IsZero() {
		return "no expiry"
	}
	lifetime := to.Expires.Sub(r.Arrived).Truncate(time.Second)
	if lifetime <= 0 {
		return "none: it has expired when it is sent"
	}
	return units.Span(lifetime) + either(to.FixedExpiry, ", which the owner cannot extend", "")
}

func receiptsEffect(to preview.Recipient) string {
	switch {
	case !to.Receipt:
		return "false: the sender gets no receipt"
	case to.Bulk:
		return "no effect: a receipt is only for links"
	}
	return "true: the sender gets a receipt"
}

func posterEffect(to preview.Recipient) string {
	switch {
	case to.NoPoster:
		return "false: the mail shows no picture"
	case to.Bulk:
		return "no effect: only a link has a picture"
	case to.Privacy != storage.ForAnyone:
		return "no effect: private mail shows no picture"
	}
	return "true: HTML mail shows a picture of a video"
}

func accessEffect(privacy storage.Privacy) string {
	switch privacy {
	case storage.ForRecipient:
		return "recipient: a link asks for a mailed code"
	case storage.Sealed:
		return "sealed: encrypted to the recipient's key, which is needed"
	}
	return "anyone who has the link"
}

// cause says what decided an action.
func (r *report) cause(to preview.Recipient, action config.Action) string {
	cause := to.Causes[action]
	switch {
	case !appliesTo(to, action):
		return r.rule(to.Rules[action])
	case cause.Rule != 0:
		return r.rule(cause.Rule)
	case cause.Field != "":
		return "the header field " + cause.Field
	case cause.Owner:
		return "the owner's setting"
	case cause.Setting == "":
		return "the default"
	}
	if place := r.cfg.Place(cause.Setting); place != "" {
		return fmt.Sprintf("%s (%s)", cause.Setting, place)
	}
	return "the default of " + cause.Setting
}

func (r *report) rule(number int) string {
	return fmt.Sprintf("rule %d (%s)", number, r.cfg.RulePlace(number))
}

// remarks say where a rule matches, and something else outranks it.
func (r *report) remarks(to preview.Recipient) []string {
	if to.Unopened {
		return []string{"Neither the sender nor this recipient is our user, so the mail can only pass through, unopened."}
	}
	var remarks []string
	for action := range config.ActionCount {
		number := to.Rules[action]
		if number == 0 || !appliesTo(to, action) {
			continue
		}
		// A rule's own access can outrank its keep.
		if to.Causes[action].Rule == number && action != config.SetAttachments {
			continue
		}
		if remark := r.whyOutranked(to, action, &r.cfg.Rules[number-1]); remark != "" {
			remarks = append(remarks, fmt.Sprintf(remark, r.rule(number)))
		}
	}
	return remarks
}

// whyOutranked returns a sentence with a place for the rule's name, or "" if the result is what the rule asks.
func (r *report) whyOutranked(to preview.Recipient, action config.Action, rule *config.Rule) string {
	switch {
	case action == config.SetAttachments && *rule.Attachments != to.Attachments:
		return "Privacy outranks the " + string(*rule.Attachments) + " of %s, because the recipient is not hidden."
	case action == config.SetAccess && to.Privacy != storage.ForAnyone:
		return "The access of %s is only the least, and more is asked for."
	case action == config.SetOtherFiles:
		return "The other_files of %s is only for outgoing mail."
	case action == config.SetReceipts && *rule.Receipts && !to.Account.Received:
		return "The receipts of %s are not for mail that a program has written."
	case action == config.SetReceipts && *rule.Receipts:
		return "The receipts of %s are only for media that the sender owns."
	case action == config.SetOwner && *rule.Owner == config.OwnedByRecipient && !to.Account.Received:
		return "The owner of %s does not apply, because the recipient is not in local_domains."
	case action == config.SetOwner && *rule.Owner == config.OwnedBySender:
		return "The owner of %s does not apply to incoming mail, nor to a hidden recipient."
	}
	return ""
}
