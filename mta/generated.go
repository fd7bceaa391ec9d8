package mta

import (
	"context"
	"time"

	"cmmail/internal/account/prefetch"
	"cmmail/internal/mail/compose"
	"cmmail/internal/mail/inbound"
	"cmmail/internal/mail/notify"
	"cmmail/internal/web/accesscode"
	"cmmail/storage"
)

// A Letter is a generated message around one file, which no mail client wrote. The caller
// discards the file.
type Letter struct {
	From          string // an owner
	To            []string
	Subject, Text string
	Expires       string // as in CM-Expires; may be empty
	File          storage.File
}

// Send queues a message as if its owner had attached the file and submitted it. If the message is
// refused, the error is a *refusal.Error, whose text is for the owner.
func (m *MTA) Send(l Letter) (id string, err error) {
	return m.inbound.Send(inbound.FileMail(l))
}

// A Quote is a passage of what a link plays, and the moment of a reply's recording at which it
// goes in. All are in seconds.
type Quote struct {
	At   float64 `json:"at_s"`
	From float64 `json:"from_s"`
	To   float64 `json:"to_s"`
}

// Reply queues a reply that was recorded on a link's page. Nothing proves who made it, so it goes
// only to the link's sender, comes from us, and says which link it came through.
func (m *MTA) Reply(
	ctx context.Context, link *storage.Link, recording storage.File, quotes []Quote, text string,
) error {
	var passages []inbound.Quote
	for _, quote := range quotes {
		passages = append(passages, inbound.Quote(quote))
	}
	return m.inbound.Reply(ctx, link, recording, passages, text)
}

// GiveCopy stores a copy that was made for an owner, and mails them its link.
func (m *MTA) GiveCopy(job prefetch.Job, file storage.File) error {
	return m.inbound.GiveCopy(job, file)
}

// Tell mails an owner, with a one-time link to their outbox at the end.
func (m *MTA) Tell(owner, subject, text string) error {
	return m.Invite(owner, subject, text, notify.TicketLifetime)
}

// Invite is [MTA.Tell] with a link that works for the given time.
func (m *MTA) Invite(owner, subject, text string, valid time.Duration) error {
	return m.notify.Tell(owner, compose.Notice{Subject: subject, Text: text}, valid)
}

// Remind tells an owner what is about to expire unplayed, unless they have turned that off.
func (m *MTA) Remind(owner string, unplayed []storage.Entry) error {
	return m.notify.Remind(owner, unplayed)
}

// MailCode sends the code that opens a link to its recipient. The mail does not have the link.
func (m *MTA) MailCode(link *storage.Link, code string) error {
	mail, err := m.compose.AccessCode(link, code, accesscode.CodeLifetime)
	if err != nil {
		return err
	}
	_, err = m.inbound.Post(mail)
	return err
}
