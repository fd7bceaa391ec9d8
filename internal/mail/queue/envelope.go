package queue

import (
	"slices"
	"time"

	"cmmail/crypto"
	"cmmail/esmtp"
	"cmmail/forward"
	"cmmail/internal/account/policy"
	"cmmail/internal/mail/rewrite"
	"cmmail/storage"
)

// An Envelope is all that is known of a message besides its bytes.
type Envelope struct {
	Format int `json:"format"`
	esmtp.Envelope
	Arrived time.Time       `json:"arrived"`
	Layout  *rewrite.Layout `json:"layout"`
	Notice  bool            `json:"notice,omitempty"`  // written by us
	Client  *esmtp.Peer     `json:"client,omitempty"`  // of incoming mail
	SignAs  string          `json:"sign_as,omitempty"` // the domain whose DKIM keys sign it
	Prefix  string          `json:"prefix,omitempty"`  // header fields known only after the body
	Form    Form            `json:"form,omitempty"`    // if the sender chose one
	Files   []File          `json:"files,omitempty"`
	Owner   string          `json:"owner,omitempty"` // set if it is from one of our users
	Mark    string          `json:"mark,omitempty"`  // for the base messages of local recipients, if mailboxes are watched
	Expires time.Time       `json:"expires,omitzero"`
	// Pending is set until its SMIL and the links in its text have been dealt with.
	Pending *Pending `json:"pending,omitempty"`
	// Privacy has an entry for each recipient, unless anyone may use all their links.
	Privacy []storage.Privacy `json:"privacy,omitempty"`
	// ForMediaOnly says that the privacy is a default, which mail without files is spared.
	ForMediaOnly bool `json:"for_media_only,omitempty"`
	// Refusal is set if it has turned out, after the 250, that the message must not be sent.
	Refusal string `json:"refusal,omitempty"`
	// Tokens has, for each recipient, a token for each file. One with none gets bulk.
	Tokens [][]crypto.Token `json:"tokens,omitempty"`
}

// BulkSize returns the size of the message with its media. For files that it has gained,
// that is a little too much.
func (e *Envelope) BulkSize() int64 {
	size := e.Layout.BulkSize()
	for _, f := range e.Attached()[min(e.Layout.Media(), len(e.Files)):] {
		size += f.Size*78/57 + 4000
	}
	return size
}

// Attached returns the files that bulk carries: all but a presentation, whose pieces it has.
func (e *Envelope) Attached() []File {
	if last := len(e.Files) - 1; last >= 0 && e.Files[last].Presents {
		return e.Files[:last]
	}
	return e.Files
}

// Covered reports whether a file is a piece of the message's presentation. Its own links
// are then never sent.
func (e *Envelope) Covered(file int) bool {
	return slices.Contains(e.Files[len(e.Files)-1].Covers, file)
}

// PrivacyOf returns who may use a recipient's links.
func (e *Envelope) PrivacyOf(recipient int) storage.Privacy {
	if e.Privacy == nil {
		return storage.ForAnyone
	}
	return e.Privacy[recipient]
}

// Seals reports whether a recipient's mail must be encrypted.
func (e *Envelope) Seals(recipient int) bool {
	return e.PrivacyOf(recipient) == storage.Sealed && (len(e.Files) > 0 || !e.ForMediaOnly)
}

// SetPrivacy says who may use a recipient's links.
func (e *Envelope) SetPrivacy(recipient int, privacy storage.Privacy) {
	if e.Privacy == nil && privacy != storage.ForAnyone {
		e.Privacy = make([]storage.Privacy, len(e.Recipients))
	}
	if e.Privacy != nil {
		e.Privacy[recipient] = privacy
	}
}

// Strictest returns the most privacy that any recipient has.
func (e *Envelope) Strictest() storage.Privacy {
	return policy.Strictest(e.Privacy...)
}

// Pending is what a message may still need before it is delivered.
type Pending struct {
	forward.Policy
	// Quotes says that it has recordings, which links to passages turn into replies.
	Quotes bool `json:"quotes,omitempty"`
	// Presents says that it has SMIL, which may make a presentation.
	Presents bool `json:"presents,omitempty"`
}

// A File is media that was taken out of a message, or that it has gained.
type File struct {
	Sending string `json:"sending"` // any sending of it that the entry holds
	Name    string `json:"name"`
	Type    string `json:"type"`
	Size    int64  `json:"size"`
	// Replaces are the links in the message's text that it takes the place of.
	Replaces []string `json:"replaces,omitempty"`
	// Presents marks the message's presentation, which is its last file. Covers are the
	// indexes of the files that are pieces of it.
	Presents bool  `json:"presents,omitempty"`
	Covers   []int `json:"covers,omitempty"`
}

// A Form is how media reaches a recipient.
type Form string

// The forms.
const (
	Links Form = "link"
	Bulk  Form = "bulk"
)
