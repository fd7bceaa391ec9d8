package mta

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"mime"
	"mime/quotedprintable"
	"strings"
	"time"

	"cmmail/esmtp"
	"cmmail/internal/account/policy"
	"cmmail/internal/account/session"
	"cmmail/internal/mail/queue"
	"cmmail/internal/text/units"
	"cmmail/storage"
)

// noticeTicket is how long the outbox link in a receipt or a reminder works.
const noticeTicket = 7 * units.Day

// Tell mails an owner, with a one-time link to their outbox at the end.
func (m *MTA) Tell(owner, subject, text string) error {
	return m.Invite(owner, subject, text, noticeTicket)
}

// Invite is [MTA.Tell] with a link that works for the given time.
func (m *MTA) Invite(owner, subject, text string, valid time.Duration) error {
	ticket, err := session.New(m.store, session.Ticket, owner, valid)
	if err != nil {
		return err
	}
	from := "postmaster@" + m.ownDomain(owner)
	var b bytes.Buffer
	m.writeHeader(&b, "Media mail <"+from+">", owner, subject, "auto-generated")
	writeText(&b, fmt.Sprintf("%s\n\nYour outbox (the link works once, and is for you alone):\n%s/outbox/enter/%s\n", text, m.cfg.PublicURL.String(), ticket))
	_, err = m.post(from, esmtp.Recipient{Address: owner, Notify: []string{"NEVER"}}, b.Bytes())
	return err
}

// writeHeader starts mail that we write ourselves.
func (m *MTA) writeHeader(b *bytes.Buffer, from, to, subject, autoSubmitted string) {
	fmt.Fprintf(b, "From: %s\r\nTo: <%s>\r\nSubject: %s\r\nDate: %s\r\nMessage-ID: %s\r\nAuto-Submitted: %s\r\nMIME-Version: 1.0\r\n",
		from, to, encodeWords(subject), time.Now().Format(time.RFC1123Z), m.newMessageID(), autoSubmitted)
}

// writeText ends the header of mail that we write ourselves, and adds its body.
func writeText(b *bytes.Buffer, text string) {
	b.WriteString("Content-Type: text/plain; charset=utf-8\r\nContent-Transfer-Encoding: quoted-printable\r\n\r\n")
	body := quotedprintable.NewWriter(b)
	_, _ = io.WriteString(body, text) // writing to a bytes.Buffer cannot fail
	_ = body.Close()
}

// encodeWords may give several words, which must be folded to stay within a line.
func encodeWords(text string) string {
	return strings.ReplaceAll(mime.QEncoding.Encode("utf-8", text), "?= =?", "?=\r\n =?")
}

// sendReceipt tells the sender of a finished message who got links.
func (m *MTA) sendReceipt(id string, env *queue.Envelope) error {
	if len(env.Files) == 0 || env.Owner == "" {
		return nil
	}
	settings, err := policy.SettingsOf(m.store, env.Owner)
	if err != nil || !policy.DefaultsOf(m.cfg, settings).Receipts {
		return err
	}
	e, err := m.queue.Open(id)
	if err != nil {
		return err
	}
	defer e.Close()
	var linked []string
	for i, state := range e.States {
		if state.Status == queue.Delivered && state.Form == queue.Links {
			linked = append(linked, e.Recipients[i].Address)
		}
	}
	h, err := e.Layout.Header(e.Skeleton)
	// No person reads what a voicemail system is told (RFC 3834 §2).
	if err != nil || len(linked) == 0 || !strings.EqualFold(cmp.Or(h.Get("Auto-Submitted"), "no"), "no") {
		return err
	}
	const named = 5
	to := strings.Join(linked[:min(named, len(linked))], ", ")
	if len(linked) > named {
		to += fmt.Sprintf(" and %d more", len(linked)-named)
	}
	text := "Your mail went to " + to + " with a link in place of:\n\n"
	for i, f := range e.Files {
		if !e.Covered(i) {
			text += fmt.Sprintf("  %s (%s)\n", f.Name, units.Size(f.Size))
		}
	}
	if text += "\n"; e.Expires.After(e.Arrived) {
		text += "The links work until " + units.Date(e.Expires) + ". "
	}
	text += "In your outbox you can see what was played,\nextend or withdraw a link, and turn these receipts off."
	return m.Tell(env.Owner, "Links sent: "+cmp.Or(h.Text("Subject"), e.Files[0].Name), text)
}

// Remind tells an owner of what is about to expire unplayed, unless they have turned that off.
func (m *MTA) Remind(owner string, unplayed []storage.Entry) error {
	settings, err := policy.SettingsOf(m.store, owner)
	if err != nil || !policy.DefaultsOf(m.cfg, settings).Reminders {
		return err
	}
	text := "Nobody has played or downloaded this yet, and it expires soon:\n\n"
	for _, e := range unplayed {
		text += fmt.Sprintf("  %s (%s), until %s\n    in: %s\n", e.Name, units.Size(e.Size), units.Date(e.Expires), cmp.Or(e.Subject, "(no subject)"))
	}
	return m.Tell(owner, "Not played yet, and expiring soon", text+"\nAfter that it may be deleted. To keep it longer, extend it in your outbox.")
}

// refuseFull returns the reply to mail that does not fit its owner's quota. Behind
// Postfix the owner never sees a 4xx, so they are also told by mail, once.
func (m *MTA) refuseFull(full *storage.Shortage, subject string, bySMTP bool) error {
	if full.Received && !bySMTP {
		return full
	}
	if full.Whole > full.Quota {
		return esmtp.Errorf(552, "5.2.3", "The media (%s) is larger than the whole quota of %s, which is %s",
			units.Size(full.Whole), full.Owner, units.Limit(full.Quota))
	}
	var mustTell bool
	err := policy.ChangeSettings(m.store, full.Owner, func(s *policy.Settings) {
		if mustTell = bySMTP && time.Since(s.ToldFull) > m.cfg.Delivery.GiveUp.Std(); mustTell {
			s.ToldFull, s.ToldSize = time.Now(), full.Needed
		}
	})
	if err == nil && mustTell {
		err = m.Tell(full.Owner, "Your media quota is full", fmt.Sprintf(
			"Your mail %q has not been sent yet. Its media needs %s, and you\nhave %s of your quota of %s in use by media that cannot be deleted to make room.\n\n"+
				"Delete something in your outbox. If your mail program showed no error, the mail\nis waiting and will then go out by itself.",
			subject, units.Size(full.Needed), units.Size(full.Used), units.Size(full.Quota)))
		if err != nil {
			err = errors.Join(err, m.forgetFull(full.Owner, full.Needed))
		}
	}
	return &esmtp.Error{Code: 452, Status: "4.2.2", Cause: err, Text: fmt.Sprintf(
		"The media quota of %s is full: %s of %s is in use, and this needs %s. Make room at %s/outbox",
		full.Owner, units.Size(full.Used), units.Size(full.Quota), units.Size(full.Needed), m.cfg.PublicURL.String())}
}

// forgetFull ends a shortage once as much as was refused has fitted, so that the
// owner hears of the next one.
func (m *MTA) forgetFull(owner string, fitted int64) error {
	settings, err := policy.SettingsOf(m.store, owner)
	if err != nil || settings.ToldFull.IsZero() || fitted < settings.ToldSize {
		return err
	}
	return policy.ChangeSettings(m.store, owner, func(s *policy.Settings) { s.ToldFull, s.ToldSize = time.Time{}, 0 })
}
