package policy

import (
	"slices"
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
	// IsReply marks incoming mail that was recorded on a link's page. Settings are then the link's owner's.
	IsReply bool
	// NoMedia says that the mail has turned out to have no audio or video. Privacy that the sender did not ask
	// for then does not outrank keep.
	NoMedia bool
	// Uploaded says that the file was uploaded or recorded, and not attached. Only a rule gives it a least size.
	Uploaded bool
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
	FixedReceipt bool            `json:"fixed_receipt,omitempty"` // a rule set Receipt, so the owner cannot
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
	for i, e := range ExplainAll(cfg, mail, recipients) {
		decisions[i] = e.Decision
	}
	return decisions
}

// ExplainAll is [Decide] with the cause of each part of the decisions.
func ExplainAll(cfg *config.Config, mail Mail, recipients []string) []Explanation {
	decider := newDecider(cfg, mail)
	all := make([]Explanation, len(recipients))
	for i, recipient := range recipients {
		all[i] = decider.decide(recipient)
	}
	shareMinSize(all)
	return all
}

// shareMinSize gives [access.domains] its effect on the whole mail: if it protects one recipient's media, the others
// get links at any size too. A rule's min_size outranks that, and a hidden recipient changes nothing for the others.
func shareMinSize(all []Explanation) {
	byDomain := Cause{Setting: "access.domains"}
	isProtected := func(e Explanation) bool { return e.Causes[config.SetAccess] == byDomain && !e.Hidden }
	if !slices.ContainsFunc(all, isProtected) {
		return
	}
	for i := range all {
		e := &all[i]
		if e.Privacy == storage.ForAnyone && !e.Keeps() && e.Rules[config.SetMinSize] == 0 {
			e.MinSize = min(e.MinSize, 1)
			e.Causes[config.SetMinSize] = byDomain
		}
	}
}

// Explain is [ExplainAll] for mail to one recipient.
func Explain(cfg *config.Config, mail Mail, recipient string) Explanation {
	return newDecider(cfg, mail).decide(recipient)
}

// An Explanation is a decision with its causes.
type Explanation struct {
	Decision
	// Causes has what decided each action, and Rules the first rule that matches and names it. They differ where
	// something outranked the rule.
	Causes [config.ActionCount]Cause
	Rules  config.Winners
}

// A Cause is what decided an action. At most one field is set, and none for what is built in.
type Cause struct {
	Rule    int    // counted from 1
	Setting string // a key of the configuration
	Field   string // a field of the mail's header
	Owner   bool   // the owner's own setting
}

// A decider has what is the same for all recipients of a mail.
type decider struct {
	cfg      *config.Config
	mail     Mail
	match    config.Match
	sender   string // as an owner
	defaults Defaults
}

func newDecider(cfg *config.Config, mail Mail) *decider {
	return &decider{
		cfg:      cfg,
		mail:     mail,
		match:    cfg.Match(mail.From, mail.Direction, mail.Header),
		sender:   address.Owner(mail.From),
		defaults: DefaultsOf(cfg, mail.Settings),
	}
}

// decide takes the steps in an order in which each needs only the results of those before it.
func (d *decider) decide(recipient string) Explanation {
	e := Explanation{Rules: d.match.For(recipient)}
	owner := address.Owner(recipient)
	d.decideForm(&e)
	d.decideAccount(&e, owner)
	d.decideExpiry(&e)
	d.decideReceipt(&e)
	d.decidePrivacy(&e, owner)
	return e
}

// take returns the rule that wins an action, and records it as the cause. It returns nil if there is none.
func (d *decider) take(e *Explanation, action config.Action) *config.Rule {
	number := e.Rules[action]
	if number == 0 {
		return nil
	}
	e.Causes[action] = Cause{Rule: number}
	return &d.cfg.Rules[number-1]
}

func (d *decider) isOutgoing() bool {
	return d.mail.Direction == config.Outbound
}
