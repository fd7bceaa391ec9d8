package queue

import (
	"slices"
	"strings"
	"time"

	"cmmail/crypto"
	"cmmail/esmtp"
	"cmmail/forward"
	"cmmail/internal/account/policy"
	"cmmail/internal/app/config"
	"cmmail/internal/mail/address"
	"cmmail/internal/mail/rewrite"
	"cmmail/internal/media/sniff"
	"cmmail/storage"
)

// An Envelope is all that is known of a message besides its bytes.
type Envelope struct {
	Format int `json:"format"`
	esmtp.Envelope
	Arrived time.Time       `json:"arrived"`
	Layout  *rewrite.Layout `json:"layout"`

	// Notice is set for mail that we wrote, Owner for mail from one of our users, and Client for
	// mail that came in on an mx or delivery listener.
	Notice bool        `json:"notice,omitempty"`
	Owner  string      `json:"owner,omitempty"`
	Client *esmtp.Peer `json:"client,omitempty"`
	// Filtered says that Client is the site's own MTA. SecondPass says that the mail is one that we
	// gave to that MTA, so that the rules have decided about it already.
	Filtered   bool `json:"filtered,omitempty"`
	SecondPass bool `json:"second_pass,omitempty"`

	// SignAs is the domain whose DKIM keys sign the message.
	SignAs string `json:"sign_as,omitempty"`
	// Prefix has the header fields that were known only after the body had been read.
	Prefix string `json:"prefix,omitempty"`
	// Mark goes into the header of local recipients' mail, so that it can be found in their mailboxes.
	Mark string `json:"mark,omitempty"`

	// OriginalHeader is the header for the recipients who keep the mail as it was sent. It is set only
	// if the skeleton's header, which the others get, lacks some of its fields.
	OriginalHeader []byte `json:"original_header,omitempty"`

	// Form is set if the sender has chosen one.
	Form  Form   `json:"form,omitempty"`
	Files []File `json:"files,omitempty"`
	// Tokens has, for each recipient, a token for each file. A recipient with none gets bulk. An
	// empty token says that the file stays attached for that recipient.
	Tokens [][]crypto.Token `json:"tokens,omitempty"`

	// Decisions has what the rules decided for each recipient when the mail arrived. Our notices and
	// entries of format 1 have none: use [Envelope.DecisionFor]. An entry stores them as [packedDecisions].
	Decisions []policy.Decision `json:"-"`
	// Expires and Privacy take the place of Decisions in format 1. Privacy has an entry for each
	// recipient, unless anyone may use all their links.
	Expires time.Time         `json:"expires,omitzero"`
	Privacy []storage.Privacy `json:"privacy,omitempty"`

	// ForMediaOnly says that the privacy is a default, which does not apply to mail without media.
	ForMediaOnly bool `json:"for_media_only,omitempty"`

	// Pending is set until the message's SMIL and the links in its text have been dealt with.
	Pending *Pending `json:"pending,omitempty"`
	// Refusal is set if it has turned out, after the 250, that the message must not be sent.
	Refusal string `json:"refusal,omitempty"`
}

// Everyone returns the indexes of all recipients.
func (e *Envelope) Everyone() []int {
	all := make([]int, len(e.Recipients))
	for i := range all {
		all[i] = i
	}
	return all
}

// DecisionFor returns what the rules decided for a recipient.
func (e *Envelope) DecisionFor(recipient int) policy.Decision {
	if e.Decisions != nil {
		return e.Decisions[recipient]
	}
	account := storage.Account{Owner: e.Owner}
	if e.Owner == "" {
		account = storage.Account{Owner: address.Owner(e.Recipients[recipient].Address), Received: true}
	}
	return policy.Decision{
		Attachments: config.Link,
		Bulk:        e.Form == Bulk,
		Expires:     e.Expires,
		Privacy:     e.PrivacyOf(recipient),
		Receipt:     true,
		Account:     account,
	}
}

// WrittenAs returns the address by which the sender named a recipient, such as that of an alias. It
// returns "" if that is the recipient's own address, or is not known.
func (e *Envelope) WrittenAs(recipient int) string {
	to := e.Recipients[recipient]
	written := to.Original
	if written != "" && !strings.Contains(written, "@") {
		// Postfix completes a bare name like "team" in the envelope, and passes it on as it was written.
		written += "@" + address.Domain(e.From)
	}
	if strings.EqualFold(written, to.Address) || !address.IsPlain(written) {
		return ""
	}
	return written
}

// HasLinks reports whether a recipient has links. They have none if the message has no files, if
// all of them stay attached for that recipient, or if there was no room for them in the quota.
func (e *Envelope) HasLinks(recipient int) bool {
	isLink := func(token crypto.Token) bool { return token != "" }
	return len(e.Files) > 0 && slices.ContainsFunc(e.Tokens[recipient], isLink)
}

// MayGetLinks reports whether a recipient can be given links to further files. One who keeps the
// mail cannot, nor can one who had no room for the earlier files.
func (e *Envelope) MayGetLinks(recipient int) bool {
	if e.DecisionFor(recipient).Keeps() {
		return false
	}
	return len(e.Files) == 0 || len(e.Tokens[recipient]) == len(e.Files)
}

// SizeFor estimates the size of a recipient's copy, with the files that stay attached in it.
func (e *Envelope) SizeFor(recipient int) int64 {
	if !e.HasLinks(recipient) {
		return e.BulkSize()
	}
	size := e.Layout.BaseSize()
	for i, file := range e.Attached() {
		if e.TokenFor(recipient, i) == "" {
			size += file.attachedSize()
		}
	}
	return size
}

// BulkSize returns the size of the message with its media. For added files it is an upper bound.
func (e *Envelope) BulkSize() int64 {
	size := e.Layout.BulkSize()
	added := e.Attached()[min(e.Layout.Media(), len(e.Files)):]
	for _, file := range added {
		size += file.attachedSize()
	}
	return size
}

// Attached returns the files that bulk carries: all but a presentation, which goes as its pieces.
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
	switch {
	case e.Decisions != nil:
		return e.Decisions[recipient].Privacy
	case e.Privacy != nil:
		return e.Privacy[recipient]
	}
	return storage.ForAnyone
}

// Seals reports whether a recipient's mail must be encrypted.
func (e *Envelope) Seals(recipient int) bool {
	if e.PrivacyOf(recipient) != storage.Sealed {
		return false
	}
	// A download that only others get as a link does not change this recipient's mail.
	isMedia := func(file File) bool { return file.Type != sniff.OtherType }
	return !e.ForMediaOnly || slices.ContainsFunc(e.Files, isMedia) || e.HasLinks(recipient)
}

// SetPrivacy says who may use a recipient's links. Privacy outranks keep and bulk, so it leaves only a
// hidden recipient with the original.
func (e *Envelope) SetPrivacy(recipient int, privacy storage.Privacy) {
	if e.Decisions == nil {
		decisions := make([]policy.Decision, len(e.Recipients))
		for i := range decisions {
			decisions[i] = e.DecisionFor(i)
		}
		e.Decisions = decisions
	}
	decision := &e.Decisions[recipient]
	if decision.Hidden && decision.Keeps() {
		return
	}
	decision.Privacy = privacy
	if privacy != storage.ForAnyone {
		decision.Attachments = config.Link
		decision.Bulk = false
	}
}

// Strictest returns the most privacy that any recipient has.
func (e *Envelope) Strictest() storage.Privacy {
	strictest := policy.Strictest(e.Privacy...)
	for i := range e.Decisions {
		if privacy := e.Decisions[i].Privacy; privacy != strictest {
			strictest = policy.Strictest(strictest, privacy)
		}
	}
	return strictest
}

// Pending is what a message may still need before it is delivered.
type Pending struct {
	forward.Policy
	// Quotes says that it has recordings, which links to passages turn into replies.
	Quotes bool `json:"quotes,omitempty"`
	// Presents says that it has SMIL, which may make a presentation.
	Presents bool `json:"presents,omitempty"`
}

// A File is media that was taken out of a message, or added to it.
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

// attachedSize returns an upper bound of the size of a file's part.
func (f File) attachedSize() int64 {
	// Base64 makes a line of 78 bytes of every 57.
	const lineSize, bytesPerLine, partOverhead = 78, 57, 4000
	return f.Size*lineSize/bytesPerLine + partOverhead
}

// A Form is how media reaches a recipient.
type Form string

// The forms: a base message with links, or the message with its media inside.
const (
	Links Form = "link"
	Bulk  Form = "bulk"
)
