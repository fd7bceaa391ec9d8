package compose

import (
	"cmp"
	"slices"
	"time"

	"cmmail/crypto"
	"cmmail/esmtp"
	"cmmail/internal/text/units"
	"cmmail/storage"
)

// A Notice is what to tell an owner. [Composer.ToOwner] makes a mail of it.
type Notice struct {
	Subject, Text string
}

func notice(name string, data any) (Notice, error) {
	subject, text, err := render(name, data)
	return Notice{Subject: subject, Text: text}, err
}

// A reminderItem is what a reminder says of one file.
type reminderItem struct {
	Name, Subject, To string
	Size              int64
	Expires           string
	FixedExpiry       bool
}

// Reminder tells an owner what is about to expire unplayed.
func Reminder(unplayed []storage.Entry) (Notice, error) {
	var items []reminderItem
	var mayExtend, hasFixed, hasMedia bool
	for _, entry := range unplayed {
		item := reminderItem{
			Name:        entry.Name,
			Subject:     entry.Subject,
			To:          sentTo(entry),
			Size:        entry.Size,
			Expires:     units.Date(entry.Expires),
			FixedExpiry: entry.FixedExpiry,
		}
		// Members of one alias may have a sending each.
		if !slices.Contains(items, item) {
			items = append(items, item)
		}
		mayExtend = mayExtend || !entry.FixedExpiry
		hasFixed = hasFixed || entry.FixedExpiry
		hasMedia = hasMedia || !entry.Media.IsDownload()
	}
	return notice("reminder", map[string]any{
		"Items":     items,
		"MayExtend": mayExtend,
		"HasFixed":  hasFixed,
		"HasMedia":  hasMedia,
	})
}

// sentTo names the addresses to which an owner has sent a file, as they wrote them.
func sentTo(entry storage.Entry) string {
	if entry.Received {
		return ""
	}
	var written []string
	for _, link := range entry.Links {
		if !link.Revoked {
			written = append(written, cmp.Or(link.WrittenAs, link.Recipient))
		}
	}
	return listAddresses(written)
}

// QuotaFull tells an owner that their mail with that subject waits for room.
func QuotaFull(shortage *storage.Shortage, subject string) (Notice, error) {
	return notice("quota full", map[string]any{"Subject": subject, "Shortage": shortage})
}

// Warnings tells a sender what could not be done about the links in their mail.
func Warnings(subject string, warnings []string) (Notice, error) {
	return notice("warnings", map[string]any{"Subject": subject, "Warnings": warnings})
}

// ToOwner writes a notice, and ends it with the link by which a ticket opens the owner's outbox.
func (c Composer) ToOwner(owner string, n Notice, ticket crypto.Token) (Mail, error) {
	return c.automatic(c.Postmaster(owner), owner, "to owner", map[string]any{
		"Notice": n,
		"URL":    c.Config.PublicURL.String() + "/outbox/enter/" + string(ticket),
	})
}

// AccessCode writes the mail with the code that opens a link. It must not have the link too.
func (c Composer) AccessCode(link *storage.Link, code string, lifetime time.Duration) (Mail, error) {
	return c.automatic(c.Postmaster(link.Sending.Owner), link.Recipient, "access code", map[string]any{
		"Code":    code,
		"Sending": link.Sending,
		"Minutes": int(lifetime.Minutes()),
	})
}

// automatic writes plain text that is never to be answered or bounced.
func (c Composer) automatic(from, to, template string, data any) (Mail, error) {
	subject, text, err := render(template, data)
	if err != nil {
		return Mail{}, err
	}
	return c.write(draft{
		envelope: neverBounced(from, to),
		from:     "Media mail <" + from + ">",
		subject:  subject,
		fields:   []field{{"Auto-Submitted", "auto-generated"}},
		parts:    []part{textPart("plain", text)},
	})
}

func neverBounced(from, to string) esmtp.Envelope {
	return esmtp.Envelope{From: from, Recipients: []esmtp.Recipient{{Address: to, Notify: []string{"NEVER"}}}}
}
