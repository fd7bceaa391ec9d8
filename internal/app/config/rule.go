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

// Current returns the configuration with the rules that are in force. Its result never changes, so
// take it once for each mail.
func (c *Config) Current() *Config {
	return c
}
