package compose

import (
	"cmp"
	"html"
	"net/mail"
	"strings"

	"cmmail/esmtp"
	"cmmail/internal/account/prefetch"
	"cmmail/internal/mail/address"
	"cmmail/internal/mail/refusal"
	"cmmail/internal/mail/rewrite"
	"cmmail/storage"
)

// The mail in this file is written without its file. That is added in the queue, and so is never
// encoded unless someone gets bulk.

// FromOwner writes the mail that an owner sends from their outbox or the command line.
func (c Composer) FromOwner(owner string, to []string, subject, text string) (Mail, error) {
	envelope := esmtp.Envelope{From: owner}
	for _, recipient := range to {
		envelope.Recipients = append(envelope.Recipients, esmtp.Recipient{Address: recipient})
	}
	return c.withBodies(draft{envelope: envelope, from: "<" + owner + ">", subject: subject}, text)
}

// Reply writes the mail for a reply that was recorded on a link's page. Nothing proves who made
// it, so it comes from us, goes only to the link's sender, and says which link it came through.
// It names the address that the sender wrote, and so no member of an alias.
func (c Composer) Reply(link *storage.Link, text string) (Mail, error) {
	original := link.Sending
	recipient := cmp.Or(link.WrittenAs, link.Recipient)
	subject, body, err := render("reply", map[string]any{
		"Subject":   strings.TrimPrefix(cmp.Or(original.Subject, original.Name), "Re: "),
		"Text":      text,
		"Name":      original.Name,
		"Recipient": recipient,
	})
	if err != nil {
		return Mail{}, err
	}
	author := mail.Address{Name: recipient + " via media mail", Address: c.Postmaster(original.Owner)}
	d := draft{
		envelope: neverBounced(author.Address, original.ReplyTo),
		from:     author.String(),
		subject:  subject,
		fields:   []field{{"Reply-To", "<" + recipient + ">"}},
	}
	if original.MessageID != "" {
		d.fields = append(d.fields, field{"In-Reply-To", original.MessageID}, field{"References", original.MessageID})
	}
	return c.withBodies(d, strings.TrimSpace(body))
}

// KeptCopy writes the mail that gives an owner the copy that a prefetch job has made.
func (c Composer) KeptCopy(job prefetch.Job, fileName string) (Mail, error) {
	subject, text, err := render("kept copy", map[string]any{"Job": job, "Name": fileName})
	if err != nil {
		return Mail{}, err
	}
	from := c.Postmaster(job.Owner)
	d := draft{
		envelope: neverBounced(from, job.Owner),
		from:     "Media mail <" + from + ">",
		subject:  subject,
		fields:   []field{{"Auto-Submitted", "auto-generated"}},
	}
	return c.withBodies(d, text)
}

// withBodies gives a draft a plain and an HTML body, so that its link can come with a poster.
func (c Composer) withBodies(d draft, text string) (Mail, error) {
	for _, recipient := range d.envelope.Recipients {
		if !address.IsPlain(recipient.Address) {
			return Mail{}, refusal.Errorf(refusal.BadAddress,
				"%+.80q is not a mail address like bob@example.org", recipient.Address)
		}
		if !address.IsASCII(recipient.Address + d.envelope.From) {
			d.envelope.UTF8 = true
		}
	}
	text = strings.ToValidUTF8(text, "?")
	asHTML := `<div dir="auto" style="white-space:pre-wrap;font-family:sans-serif">` + html.EscapeString(text) + "</div>"

	d.subject = rewrite.CleanText(d.subject)
	d.multipart = "multipart/alternative"
	d.parts = []part{textPart("plain", text), textPart("html", asHTML)}
	return c.write(d)
}
