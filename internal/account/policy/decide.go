package policy

import (
	"cmp"
	"path"
	"slices"
	"strings"
	"time"

	"cmmail/internal/app/config"
	"cmmail/internal/mail/address"
	"cmmail/storage"
)

// A Mail is what the rules know of a message.
type Mail struct {
	// From is the envelope sender, or the owner of mail that we write for them.
	From      string
	Direction config.Direction
	// Header returns the decoded values of a field. It is nil if there is no header.
	Header  func(name string) []string
	Arrived time.Time
	// Asked and Settings are the sender's, and count only for outgoing mail.
	Asked    Asked
	Settings Settings
}

// Asked is what a sender asks for, in CM- fields or in a request to the API.
type Asked struct {
	// Privacy counts only if HasPrivacy is set.
	Privacy    storage.Privacy
	HasPrivacy bool
	Expires    time.Time // zero for the owner's default
	Bulk       bool      // CM-Delivery: bulk
}

// A Decision is what happens to a mail for one recipient. Queue entries store it as JSON.
type Decision struct {
	// Attachments is never Keep or Observe together with any Privacy: privacy outranks both, and a
	// hidden recipient who gets the original has none. In mail without media such privacy lapses.
	Attachments config.Attachments `json:"attachments"`
	// Hidden says that the sender never learns of this recipient.
	Hidden bool `json:"hidden,omitempty"`
	// Bulk says that the sender asked for the media to stay inside, and no rule forbids it.
	Bulk bool `json:"bulk,omitempty"`
	// MinSize is the size from which media becomes a link, and OtherFiles that from which any file
	// does. OtherFiles is 0 if none does.
	MinSize    int64 `json:"min_size"`
	OtherFiles int64 `json:"other_files,omitempty"`
	// Expires is zero if the links never do. FixedExpiry says that a rule set it, so that the owner
	// cannot change it.
	Expires      time.Time       `json:"expires,omitzero"`
	FixedExpiry  bool            `json:"fixed_expiry,omitempty"`
	Privacy      storage.Privacy `json:"privacy,omitempty"`
	NoStatistics bool            `json:"no_statistics,omitempty"`
	Receipt      bool            `json:"receipt,omitempty"`
	NoPoster     bool            `json:"no_poster,omitempty"`
	// Account is charged for the recipient's links, up to Quota bytes.
	Account  storage.Account `json:"account"`
	Quota    int64           `json:"quota"`
	Language string          `json:"language,omitempty"`
}

// Keeps reports whether the recipient gets the mail as it was sent.
func (d Decision) Keeps() bool {
	return d.Attachments != config.Link
}

// Decide returns a decision for each recipient of a mail. It does no I/O. cfg is the result of
// [config.Config.Current].
func Decide(cfg *config.Config, mail Mail, recipients []string) []Decision {
	decisions := make([]Decision, len(recipients))
	for i, recipient := range recipients {
		decisions[i] = decide(cfg, mail, recipient, actionsFor(cfg.Rules, mail, recipient))
	}
	return decisions
}

func decide(cfg *config.Config, mail Mail, recipient string, rule config.Rule) Decision {
	d := Decision{
		Attachments:  valueOr(rule.Attachments, config.Link),
		Hidden:       valueOr(rule.Hidden, false),
		MinSize:      int64(valueOr(rule.MinSize, cfg.Media.MinSize)),
		Expires:      Received(cfg, mail.Arrived).Expires,
		Privacy:      Strictest(valueOr(rule.Access, "")),
		NoStatistics: !valueOr(rule.Statistics, true),
		NoPoster:     !valueOr(rule.Poster, true),
		Account:      storage.Account{Owner: address.Owner(recipient), Received: true},
		Language:     valueOr(rule.Language, ""),
	}
	if mail.Direction == config.Outbound {
		privacy := Privacy(cfg, mail.From, recipient)
		if mail.Asked.HasPrivacy {
			privacy = mail.Asked.Privacy
		}
		d.Privacy = Strictest(d.Privacy, privacy)
		d.OtherFiles = int64(valueOr(rule.OtherFiles, 0))
		d.Bulk = mail.Asked.Bulk && rule.Attachments == nil
		if !d.Hidden && valueOr(rule.Owner, "") != "recipient" {
			defaults := DefaultsOf(cfg, mail.Settings)
			d.Account = storage.Account{Owner: address.Owner(mail.From)}
			d.Expires = Capped(cfg, mail.Arrived, cmp.Or(mail.Asked.Expires, mail.Arrived.Add(defaults.Lifetime))).Expires
			d.Receipt = valueOr(rule.Receipts, defaults.Receipts)
		}
	}
	if rule.Lifetime != nil {
		d.Expires = Lasting(mail.Arrived, rule.Lifetime.Std()).Expires
		d.FixedExpiry = true
	}
	if d.Keeps() && d.Hidden {
		d.Privacy = storage.ForAnyone
	}
	if d.Privacy != storage.ForAnyone {
		d.Attachments = config.Link
	}
	d.Quota = Quota(cfg, d.Account)
	return d
}

// actionsFor returns each action from the first rule that matches and names it.
func actionsFor(rules []config.Rule, mail Mail, recipient string) config.Rule {
	var won config.Rule
	for _, rule := range rules {
		if !matches(rule, mail, recipient) {
			continue
		}
		won.Attachments = cmp.Or(won.Attachments, rule.Attachments)
		won.Hidden = cmp.Or(won.Hidden, rule.Hidden)
		won.MinSize = cmp.Or(won.MinSize, rule.MinSize)
		won.OtherFiles = cmp.Or(won.OtherFiles, rule.OtherFiles)
		won.Lifetime = cmp.Or(won.Lifetime, rule.Lifetime)
		won.Access = cmp.Or(won.Access, rule.Access)
		won.Statistics = cmp.Or(won.Statistics, rule.Statistics)
		won.Receipts = cmp.Or(won.Receipts, rule.Receipts)
		won.Poster = cmp.Or(won.Poster, rule.Poster)
		won.Owner = cmp.Or(won.Owner, rule.Owner)
		won.Language = cmp.Or(won.Language, rule.Language)
	}
	return won
}

func matches(rule config.Rule, mail Mail, recipient string) bool {
	if rule.Direction != "" && rule.Direction != mail.Direction {
		return false
	}
	for name, pattern := range rule.Header {
		fits := func(value string) bool { return anyMatches([]string{pattern}, value) }
		if mail.Header == nil || !slices.ContainsFunc(mail.Header(name), fits) {
			return false
		}
	}
	return anyMatches(rule.From, address.Owner(mail.From)) && anyMatches(rule.To, address.Owner(recipient))
}

func anyMatches(patterns []string, text string) bool {
	return len(patterns) == 0 || slices.ContainsFunc(patterns, func(pattern string) bool {
		matched, _ := path.Match(strings.ToLower(pattern), strings.ToLower(text))
		return matched
	})
}
