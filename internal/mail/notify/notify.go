// Package notify decides when a sender or an owner is told something by mail, and queues that
// mail. Package compose has the words.
package notify

import (
	"errors"
	"fmt"
	"slices"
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
	mail, err := n.Composer.Report(entry.ID, &entry.Envelope, headerOrNone(entry), outcomes)
	if err != nil {
		return "", err
	}
	return n.Post(mail)
}

// ReportHidden tells the postmaster that a message has failed for some hidden recipients.
func (n *Notifier) ReportHidden(entry *queue.Entry, outcomes []compose.Outcome) error {
	original := headerOrNone(entry)
	if compose.IsHiddenReport(&entry.Envelope, original) {
		// The archive gets a copy of such a report too, and each failure would cause another.
		return nil
	}
	mail, err := n.Composer.HiddenReport(entry.ID, &entry.Envelope, original, outcomes)
	if err != nil {
		return err
	}
	_, err = n.Post(mail)
	return err
}

// headerOrNone is for notices that are due even if the message itself is damaged.
func headerOrNone(entry *queue.Entry) *rewrite.Header {
	header, err := entry.Header()
	if err != nil {
		return &rewrite.Header{}
	}
	return header
}

// Receipt tells the owner of a message who got links, as far as a receipt was decided for them.
// For a message with a hidden recipient, it may be called again.
func (n *Notifier) Receipt(id string, env *queue.Envelope) error {
	isWanted, err := n.wantsReceipt(env)
	if err != nil || !isWanted {
		return err
	}

	entry, err := n.Queue.Open(id)
	if err != nil {
		return err
	}
	defer entry.Close()
	if entry.ReceiptSent {
		return nil
	}
	header, err := entry.Header()
	if err != nil {
		return err
	}
	linked := linkedRecipients(entry)
	if IsAutomatic(header) || len(linked) == 0 {
		return nil
	}

	notice, err := compose.Receipt(&entry.Envelope, header.Text("Subject"), linked)
	if err != nil {
		return err
	}
	if err := n.Tell(env.Owner, notice, TicketLifetime); err != nil {
		return err
	}
	// Other mail leaves the queue now, and is spared the sync.
	if !slices.ContainsFunc(env.Decisions, func(decision policy.Decision) bool { return decision.Hidden }) {
		return nil
	}
	return n.Queue.MarkReceiptSent(id)
}

func (n *Notifier) wantsReceipt(env *queue.Envelope) (bool, error) {
	if len(env.Files) == 0 || env.Owner == "" {
		return false, nil
	}
	if env.Decisions != nil {
		return slices.ContainsFunc(env.Decisions, isInReceipt), nil
	}
	// An entry of format 1 does not have the owner's setting.
	settings, err := policy.SettingsOf(n.Store, env.Owner)
	if err != nil {
		return false, err
	}
	return policy.DefaultsOf(n.Config, settings).Receipts, nil
}

func isInReceipt(decision policy.Decision) bool {
	return decision.Receipt && !decision.Hidden && !decision.Keeps()
}

func linkedRecipients(entry *queue.Entry) []int {
	var linked []int
	for i, state := range entry.States {
		gotLinks := state.Status == queue.Delivered && state.Form == queue.Links && entry.GetsLinks(i)
		if gotLinks && isInReceipt(entry.DecisionFor(i)) {
			linked = append(linked, i)
		}
	}
	return linked
}

// Remind tells an owner what is about to expire unplayed, unless they have turned that off. It
// leaves out what has no statistics, since that may well have been played.
func (n *Notifier) Remind(owner string, unplayed []storage.Entry) error {
	unplayed = slices.DeleteFunc(slices.Clone(unplayed), func(entry storage.Entry) bool { return entry.NoStatistics })
	if len(unplayed) == 0 {
		return nil
	}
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
	notice, err := compose.Warnings(headerOrNone(entry).Text("Subject"), warnings)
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
