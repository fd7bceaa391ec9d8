package config

// A Rule is one [[rule]]. It matches when all of its conditions do. For each action, the first
// rule that matches and names that action wins. policy.Decide applies them.
type Rule struct {
	// The conditions. One that is empty matches all mail.
	From      []string          `toml:"from"`
	To        []string          `toml:"to"`
	Direction Direction         `toml:"direction"`
	Header    map[string]string `toml:"header"`

	// The actions. One that the rule does not name is nil.
	Attachments *Attachments `toml:"attachments"`
	Hidden      *bool        `toml:"hidden"`
	MinSize     *Size        `toml:"min_size"`
	OtherFiles  *Size        `toml:"other_files"`
	Lifetime    *Duration    `toml:"lifetime"`
	Access      *string      `toml:"access"`
	Statistics  *bool        `toml:"statistics"`
	Receipts    *bool        `toml:"receipts"`
	Poster      *bool        `toml:"poster"`
	Owner       *string      `toml:"owner"`
	Language    *string      `toml:"language"`

	// BccUploads makes the addresses of To recipients of the mail that we write around a file. The
	// site's MTA cannot do that for an archive, because it sees such mail only once it has links.
	BccUploads bool `toml:"bcc_uploads"`
}

// A Direction says whether mail is from one of our users or for one.
type Direction string

// The directions.
const (
	Outbound Direction = "outgoing"
	Inbound  Direction = "incoming"
)

// Attachments says what becomes of a mail's files.
type Attachments string

// The values of a rule's attachments.
const (
	Link    Attachments = "link"
	Keep    Attachments = "keep"    // as it was sent
	Observe Attachments = "observe" // keep, and log what would have been linked
)

// The values of a rule's owner.
const (
	OwnedBySender    = "sender"
	OwnedByRecipient = "recipient"
)

// An Action is one of the things that a rule can set.
type Action int

// The actions, in the order of the manual.
const (
	SetAttachments Action = iota
	SetHidden
	SetMinSize
	SetOtherFiles
	SetLifetime
	SetAccess
	SetStatistics
	SetReceipts
	SetPoster
	SetOwner
	SetLanguage

	// ActionCount is the number of actions.
	ActionCount
)

var actionKeys = [ActionCount]string{
	SetAttachments: "attachments",
	SetHidden:      "hidden",
	SetMinSize:     "min_size",
	SetOtherFiles:  "other_files",
	SetLifetime:    "lifetime",
	SetAccess:      "access",
	SetStatistics:  "statistics",
	SetReceipts:    "receipts",
	SetPoster:      "poster",
	SetOwner:       "owner",
	SetLanguage:    "language",
}

// String returns the action's key.
func (a Action) String() string {
	return actionKeys[a]
}

// actions returns the actions that a rule names.
func (r *Rule) actions() []Action {
	isNamed := [ActionCount]bool{
		SetAttachments: r.Attachments != nil,
		SetHidden:      r.Hidden != nil,
		SetMinSize:     r.MinSize != nil,
		SetOtherFiles:  r.OtherFiles != nil,
		SetLifetime:    r.Lifetime != nil,
		SetAccess:      r.Access != nil,
		SetStatistics:  r.Statistics != nil,
		SetReceipts:    r.Receipts != nil,
		SetPoster:      r.Poster != nil,
		SetOwner:       r.Owner != nil,
		SetLanguage:    r.Language != nil,
	}
	var named []Action
	for action := range ActionCount {
		if isNamed[action] {
			named = append(named, action)
		}
	}
	return named
}

// ruleKey returns the key of a rule, which is numbered from 1.
func ruleKey(number int) string {
	return entryKey("rule", number-1)
}
