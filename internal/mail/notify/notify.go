// Package notify decides when a sender or an owner is told something by mail, and queues that
// mail. Package compose has the words.
package notify

import (
	"cmp"
	"errors"
	"fmt"
	"strings"
	"time"

	"cmmail/internal/account/policy"
	"cmmail/internal/account/session"
	"cmmail/internal/app/config"
	"cmmail/internal/mail/compose"
	"cmmail/internal/mail/queue"
	"cmmail/internal/mail/rewrite"
	"cmmail/internal/text/units"
	"cmmail/storage"
)

// TicketLifetime is how long the link to the outbox works in mail that was not asked for.
const TicketLifetime = 7 * units.Day

// A Notifier sends our own mail.
type Notifier struct {
	Config   *config.Config
	Store    *storage.Store
	Queue    *queue.Queue
	Composer compose.Composer
	// Post queues mail durably, and returns its queue id.
	Post func(compose.Mail) (string, error)
}

// Tell mails an owner a notice, with a one-time link to their outbox that works for the given time.
func (n *Notifier) Tell(owner string, notice compose.Notice, valid time.Duration) error {
	ticket, err := session.New(n.Store, session.Ticket, owner, valid)
	if err != nil {
		return fmt.Errorf("making a link to the outbox: %w", err)
	}
	mail, err := n.Composer.ToOwner(owner, notice, ticket)
	if err != nil {
		return err
	}
	_, err = n.Post(mail)
	return err
}

// Report sends a delivery report to a message's sender, and returns its queue id.
func (n *Notifier) Report(entry *queue.Entry, outcomes []compose.Outcome) (string, error) {
	original, err := entry.Header()
	if err != nil {
		// The sender must learn of the failure even if the message itself is damaged.
		original = &rewrite.Header{}
	}
	mail, err := n.Composer.Report(entry.ID, &entry.Envelope, original, outcomes)
	if err != nil {
		return "", err
	}
	return n.Post(mail)
}

// Receipt tells the owner of a finished message who got links, unless they have turned that off.
func (n *Notifier) Receipt(id string, env *queue.Envelope) error {
	if len(env.Files) == 0 || env.Owner == "" {
		return nil
	}
	settings, err := policy.SettingsOf(n.Store, env.Owner)
	if err != nil {
		return err
	}
	if !policy.DefaultsOf(n.Config, settings).Receipts {
		return nil
	}

	entry, err := n.Queue.Open(id)
	if err != nil {
		return err
	}
	defer entry.Close()
	header, err := entry.Header()
	if err != nil {
		return err
	}
	// No person reads what a voicemail system is told (RFC 3834 §2).
	isAutomatic := !strings.EqualFold(cmp.Or(header.Get("Auto-Submitted"), "no"), "no")
	linked := linkedRecipients(entry)
	if isAutomatic || len(linked) == 0 {
		return nil
	}

	notice, err := compose.Receipt(&entry.Envelope, header.Text("Subject"), linked)
	if err != nil {
		return err
	}
	return n.Tell(env.Owner, notice, TicketLifetime)
}

func linkedRecipients(entry *queue.Entry) []string {
	var linked []string
	for i, state := range entry.States {
		if state.Status == queue.Delivered && state.Form == queue.Links {
			linked = append(linked, entry.Recipients[i].Address)
		}
	}
	return linked
}

// Remind tells an owner what is about to expire unplayed, unless they have turned that off.
func (n *Notifier) Remind(owner string, unplayed []storage.Entry) error {
	settings, err := policy.SettingsOf(n.Store, owner)
	if err != nil {
		return err
	}
	if !policy.DefaultsOf(n.Config, settings).Reminders {
		return nil
	}
	notice, err := compose.Reminder(unplayed)
	if err != nil {
		return err
	}
	return n.Tell(owner, notice, TicketLifetime)
}

// Warn tells the owner of a message what could not be done about its links.
func (n *Notifier) Warn(entry *queue.Entry, warnings []string) error {
	// The warnings matter even if the subject cannot be read.
	subject := ""
	if header, err := entry.Header(); err == nil {
		subject = header.Text("Subject")
	}
	notice, err := compose.Warnings(subject, warnings)
	if err != nil {
		return err
	}
	return n.Tell(entry.Owner, notice, TicketLifetime)
}

// QuotaFull tells an owner that their mail waits for room. Postfix tries it again and again and
// never shows them our 4xx, so they are told once for as long as it may keep trying.
func (n *Notifier) QuotaFull(shortage *storage.Shortage, subject string) error {
	var isNews bool
	err := policy.ChangeSettings(n.Store, shortage.Owner, func(settings *policy.Settings) {
		isNews = time.Since(settings.ToldFull) > n.Config.Delivery.GiveUp.Std()
		if isNews {
			settings.ToldFull = time.Now()
			settings.ToldSize = shortage.Needed
		}
	})
	if err != nil || !isNews {
		return err
	}

	notice, err := compose.QuotaFull(shortage, subject)
	if err != nil {
		return err
	}
	if err := n.Tell(shortage.Owner, notice, TicketLifetime); err != nil {
		// They have not been told after all, so the next refusal is to try again.
		return errors.Join(err, n.QuotaFitted(shortage.Owner, shortage.Needed))
	}
	return nil
}

// QuotaFitted records that an owner has stored some bytes. If that is as much as was refused, the
// shortage is over, and they will hear of the next one.
func (n *Notifier) QuotaFitted(owner string, size int64) error {
	settings, err := policy.SettingsOf(n.Store, owner)
	if err != nil {
		return err
	}
	if settings.ToldFull.IsZero() || size < settings.ToldSize {
		return nil
	}
	return policy.ChangeSettings(n.Store, owner, func(settings *policy.Settings) {
		settings.ToldFull = time.Time{}
		settings.ToldSize = 0
	})
}
