// Package preview describes a dry run of accepting a mail, and has what takes the place of the store and the queue in
// one. mta.Preview makes the run.
package preview

import (
	"io"
	"time"

	"cmmail/internal/account/policy"
)

// A Mail is one that might arrive.
type Mail struct {
	From string // "" for the null sender
	To   []string
	// Incoming says that it comes in from outside, even if its sender is local.
	Incoming bool
	// Settings are the sender's.
	Settings policy.Settings
	// Content is the mail as a mail program saves it. With nil, it is taken to have media, and no header.
	Content io.Reader
}

// An Outcome is what would happen to a mail.
type Outcome struct {
	Outgoing bool
	Arrived  time.Time
	// Refusal is what the sender would be told if the mail is refused. Recipients may then be empty.
	Refusal    error
	Recipients []Recipient
	// Cover says that the mail is signed or encrypted, and that its one file is the whole of it.
	Cover bool
}

// A Recipient is what would happen for one of them.
type Recipient struct {
	Address string
	// Unopened says that neither the sender nor the recipient is ours, so the mail is only passed on.
	Unopened bool
	policy.Explanation
	Files []File
}

// A File is an attachment.
type File struct {
	Name string // may be empty
	Size int64
	// Linked says that it is taken out for the recipient. IsMedia is known only for such a file.
	Linked  bool
	IsMedia bool
}
