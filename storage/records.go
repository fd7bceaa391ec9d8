package storage

import (
	"slices"
	"strconv"
	"strings"
	"time"

	"cmmail/internal/store/catalog"
)

// Media is one stored file.
type Media struct {
	ID       string        `json:"id"`
	Type     string        `json:"type"`
	Size     int64         `json:"size"`
	SHA256   string        `json:"sha256"`
	Duration time.Duration `json:"duration,omitempty"` // zero if unknown
	Sealed   bool          `json:"sealed,omitempty"`   // its key is not under the server key

	Conversion Conversion `json:"conversion,omitzero"`
}

type mediaRecord struct {
	Media
	BlobSHA256 string `json:"blob_sha256"` // of the ciphertext, so that checking needs no key
	Key        []byte `json:"key"`         // wrapped under the server key, unless it is sealed
	Lost       bool   `json:"lost,omitempty"`

	Added time.Time `json:"added"`
}

// An Account is what a quota applies to. An owner has three: what they sent, what they
// received, and the replies that were recorded for them.
type Account struct {
	Owner    string `json:"owner"`
	Received bool   `json:"received,omitempty"`
	Replies  bool   `json:"replies,omitempty"` // only with Received
}

// everyone stands for an account in the queue that serves the whole disk.
const everyone = "*"

func (a Account) key() string {
	switch {
	case a.Replies:
		return "replies:" + a.Owner
	case a.Received:
		return "received:" + a.Owner
	}
	return "sent:" + a.Owner
}

func parseAccount(key string) Account {
	kind, owner, _ := strings.Cut(key, ":")
	return Account{owner, kind != "sent", kind == "replies"}
}

// A Sending is one media in one message.
type Sending struct {
	Account
	ID      string `json:"id"`
	MediaID string `json:"media"`
	SHA256  string `json:"sha256"`
	Size    int64  `json:"size"`
	Name    string `json:"name"`
	From    string `json:"from"` // the author, as the message names them
	Subject string `json:"subject"`
	// ReplyTo is where a reply goes, and MessageID what it answers. Either may be empty.
	ReplyTo   string  `json:"reply_to,omitempty"`
	MessageID string  `json:"message_id,omitempty"`
	Board     string  `json:"board,omitempty"` // that it is a message on
	Privacy   Privacy `json:"privacy,omitempty"`
	// Clips make it a reply: they are what its links play. [Store.Clips] reads them.
	Clips []clipRecord `json:"clips,omitempty"`

	Created  time.Time `json:"created"`
	Expires  time.Time `json:"expires,omitzero"` // in whole seconds; zero if it never does
	RemindAt time.Time `json:"remind_at,omitzero"`
	// Expired is set once it has moved on from the expiration queue. Rank is then
	// its class in the expendable queue.
	Expired bool `json:"expired,omitempty"`
	Rank    int  `json:"rank,omitempty"`

	Holder  string `json:"holder,omitempty"`  // who still needs the media, such as queued mail
	HeldAt  string `json:"held_at,omitempty"` // the holder's node, in a shared store
	Keepers int    `json:"keepers,omitempty"` // mailboxes that keep a base message of it
	// QuotedUntil is the latest expiry of the replies that quote it.
	QuotedUntil time.Time `json:"quoted_until,omitzero"`

	// Once Ended, its links are dead. Once Freed, it has let go of its media too, and
	// the record only explains those links.
	Ended Ending `json:"ended,omitempty"`
	Freed bool   `json:"freed,omitempty"`
}

// IsLive reports whether a sending is still promised to its recipients.
func (s Sending) IsLive(now time.Time) bool {
	return s.Expires.IsZero() || s.Expires.After(now)
}

// IsHeld reports whether a mailbox or a live reply keeps a sending, whatever its expiry.
func (s Sending) IsHeld(now time.Time) bool {
	return s.Keepers > 0 || s.QuotedUntil.After(now)
}

// A row is one tuple of one index.
type row struct {
	index catalog.Index
	tuple []string
}

func (r row) equal(other row) bool {
	return r.index == other.index && slices.Equal(r.tuple, other.tuple)
}

// rows returns every index entry that a sending has. Writing and checking both go
// by it.
func (s Sending) rows() (rows []row) {
	add := func(wanted bool, name catalog.Index, elements ...string) {
		if wanted {
			rows = append(rows, row{name, append(elements, s.ID)})
		}
	}
	add(s.Holder != "", holds, s.Holder)
	add(!s.Freed, mediaUses, s.MediaID)
	add(!s.Freed, holdings, s.key(), s.SHA256, s.MediaID)
	if s.Ended != "" {
		return rows
	}
	add(s.Owner != "", ownerSendings, s.Owner)
	add(!s.RemindAt.IsZero(), reminders, catalog.TimeKey(s.RemindAt))
	add(!s.Expired && !s.Expires.IsZero(), expiring, max(catalog.TimeKey(s.Expires), catalog.TimeKey(s.QuotedUntil)))
	for _, quoted := range s.quoted() {
		add(true, quotes, quoted)
	}
	for _, queue := range []string{s.key(), everyone} {
		add(s.Expired && s.Holder == "" && s.Keepers == 0, expendable, queue, strconv.Itoa(s.Rank))
	}
	return rows
}

// An Ending is why a link or a sending no longer works.
type Ending string

// The endings.
const (
	Undelivered Ending = "undelivered" // the mail with the link never arrived
	Revoked     Ending = "revoked"     // one link was withdrawn
	Deleted     Ending = "deleted"     // by its owner or the administrator
	Evicted     Ending = "evicted"     // after its expiry
	Lost        Ending = "lost"        // the stored file is damaged or missing
)

type linkRecord struct {
	Sending   string `json:"sending"`
	Recipient string `json:"recipient"`
	Own       bool   `json:"own,omitempty"` // the owner's, and so not counted
	Key       []byte `json:"key,omitempty"` // wrapped under the token
	Ended     Ending `json:"ended,omitempty"`
	Access    Access `json:"access,omitzero"`
}

// An Entry is a sending with its media and its recipients' links.
type Entry struct {
	Sending
	Media Media
	Links []LinkEntry
}

// A LinkEntry is what can be known of a link without its token.
type LinkEntry struct {
	ID        string
	Recipient string
	Revoked   bool
	Access    Access
}
