package storage

import (
	"errors"
	"slices"
	"strconv"
	"time"

	"cmmail/internal/media/bundle"
	"cmmail/internal/media/sniff"
	"cmmail/internal/store/catalog"
)

// ErrUnknownSending means that a sending never existed, or has ended.
var ErrUnknownSending = errors.New("there is no such sending")

// A Sending is one media in one message.
type Sending struct {
	Account
	ID      string `json:"id"`
	MediaID string `json:"media"`
	SHA256  string `json:"sha256"`
	Size    int64  `json:"size"`
	Name    string `json:"name"`
	// Download repeats [Media.IsDownload], for a repair that has lost the media's record.
	Download bool `json:"download,omitempty"`
	// From is the author, as the message names them. See [Sending.FromUnverified].
	From    string `json:"from"`
	Subject string `json:"subject"`
	// ReplyTo is where a reply goes, and MessageID is what it answers. Either may be empty.
	ReplyTo   string `json:"reply_to,omitempty"`
	MessageID string `json:"message_id,omitempty"`
	// Board names the board that the sending is posted on, if any.
	Board   string  `json:"board,omitempty"`
	Privacy Privacy `json:"privacy,omitempty"`
	// NoStatistics says that nothing is recorded about the use of its links.
	NoStatistics bool `json:"no_statistics,omitempty"`
	// FixedExpiry says that the administrator set the expiry, so that the owner may not extend it.
	FixedExpiry bool `json:"fixed_expiry,omitempty"`
	// Clips make the sending a reply: they are what its links play. [Store.Clips] reads them.
	Clips []clipRecord `json:"clips,omitempty"`

	Created time.Time `json:"created"`
	// Expires is in whole seconds. It is zero if the sending never expires.
	Expires  time.Time `json:"expires,omitzero"`
	RemindAt time.Time `json:"remind_at,omitzero"`
	// Expired is set once the sending has left the expiration queue. It may then be evicted, and
	// Rank is its class in the expendable queue.
	Expired bool `json:"expired,omitempty"`
	Rank    int  `json:"rank,omitempty"`

	// Holder names who still needs the media, such as a queued message. In a shared store, HeldAt
	// is the holder's node.
	Holder string `json:"holder,omitempty"`
	HeldAt string `json:"held_at,omitempty"`
	// Keepers counts the mailbox holds on the sending. See [Keeper].
	Keepers int `json:"keepers,omitempty"`
	// QuotedUntil is the latest expiry of the replies that quote the sending.
	QuotedUntil time.Time `json:"quoted_until,omitzero"`

	// Ended is set once the links no longer work. Freed is set once the sending no longer uses its
	// media either. The record then remains only to explain those links.
	Ended Ending `json:"ended,omitempty"`
	Freed bool   `json:"freed,omitempty"`
}

// An Ending is why a link or a sending no longer works.
type Ending string

// These are the endings.
const (
	Undelivered Ending = "undelivered" // The mail with the link never arrived.
	Revoked     Ending = "revoked"     // This one link was withdrawn.
	Deleted     Ending = "deleted"     // The owner or the administrator deleted the sending.
	Evicted     Ending = "evicted"     // The sending had expired, and its room was needed.
	Lost        Ending = "lost"        // The stored file is damaged or missing.
)

// IsLive reports whether a sending is still promised to its recipients.
func (s Sending) IsLive(now time.Time) bool {
	return s.Expires.IsZero() || s.Expires.After(now)
}

// IsHeld reports whether a mailbox or a live reply keeps a sending, whatever its expiry.
func (s Sending) IsHeld(now time.Time) bool {
	return s.Keepers > 0 || s.QuotedUntil.After(now)
}

// IsReply reports whether a sending plays more than its own file.
func (s Sending) IsReply() bool {
	return len(s.Clips) > 0
}

// FromUnverified reports whether From is only what someone claims. That holds for all but what an
// owner has sent: for incoming mail, for a reply through a link and for a post on a board.
func (s Sending) FromUnverified() bool {
	return s.Received || s.Board != "" || s.Owner == ""
}

// asServed returns a sending under a name that fits the content of its media.
func (s Sending) asServed(m Media) Sending {
	s.Name = sniff.FitName(s.Name, m.Type)
	return s
}

// Kind returns "reply", "presentation" or "file". m is the sending's media.
func (s Sending) Kind(m Media) string {
	switch {
	case s.IsReply():
		return "reply"
	case m.Type == bundle.Type:
		return "presentation"
	}
	return "file"
}

// An indexRow is one tuple of one index.
type indexRow struct {
	index catalog.Index
	tuple []string
}

func (r indexRow) equal(other indexRow) bool {
	return r.index == other.index && slices.Equal(r.tuple, other.tuple)
}

// indexRows returns every index entry that a sending should have. Both writing and checking go by
// it. Each tuple ends in the sending's id.
func (s Sending) indexRows() []indexRow {
	var rows []indexRow
	add := func(index catalog.Index, tuple ...string) {
		rows = append(rows, indexRow{index: index, tuple: tuple})
	}

	if s.Holder != "" {
		add(holds, s.Holder, s.ID)
	}
	if !s.Freed {
		add(mediaUses, s.MediaID, s.ID)
		add(holdings, s.key(), s.SHA256, s.MediaID, s.ID)
	}
	if s.Ended != "" {
		return rows
	}

	if s.Owner != "" {
		add(ownerSendings, s.Owner, s.ID)
	}
	if !s.RemindAt.IsZero() {
		add(reminders, catalog.TimeKey(s.RemindAt), s.ID)
	}
	if !s.Expired && !s.Expires.IsZero() {
		due := max(catalog.TimeKey(s.Expires), catalog.TimeKey(s.QuotedUntil))
		add(expiring, due, s.ID)
	}
	for _, quoted := range s.quotedSendings() {
		add(quotes, quoted, s.ID)
	}
	if s.Expired && s.Holder == "" && s.Keepers == 0 {
		rank := strconv.Itoa(s.Rank)
		add(expendable, s.key(), rank, s.ID)
		add(expendable, everyone, rank, s.ID)
	}
	return rows
}
