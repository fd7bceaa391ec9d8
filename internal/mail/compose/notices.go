package compose

import (
	"time"

	"cmmail/crypto"
	"cmmail/esmtp"
	"cmmail/internal/mail/queue"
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

// Receipt tells a sender which recipients of a message got links.
func Receipt(env *queue.Envelope, subject string, linked []string) (Notice, error) {
	const maxNamed = 5
	named := linked[:min(maxNamed, len(linked))]
	var files []queue.File
	for i, file := range env.Files {
		if !env.Covered(i) {
			files = append(files, file)
		}
	}
	return notice("receipt", map[string]any{
		"Subject":   subject,
		"FirstFile": env.Files[0].Name,
		"Named":     named,
		"Others":    len(linked) - len(named),
		"Files":     files,
		"Expires":   env.Expires,
		"HasExpiry": env.Expires.After(env.Arrived),
	})
}

// Reminder tells an owner what is about to expire unplayed.
func Reminder(unplayed []storage.Entry) (Notice, error) {
	return notice("reminder", unplayed)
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
	return c.automatic(c.postmaster(owner), owner, "to owner", map[string]any{
		"Notice": n,
		"URL":    c.Config.PublicURL.String() + "/outbox/enter/" + string(ticket),
	})
}

// AccessCode writes the mail with the code that opens a link. It must not have the link too.
func (c Composer) AccessCode(link *storage.Link, code string, lifetime time.Duration) (Mail, error) {
	return c.automatic(c.postmaster(link.Sending.Owner), link.Recipient, "access code", map[string]any{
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
