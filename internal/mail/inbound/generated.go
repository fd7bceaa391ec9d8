package inbound

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"

	"cmmail/internal/account/policy"
	"cmmail/internal/account/prefetch"
	"cmmail/internal/app/config"
	"cmmail/internal/mail/address"
	"cmmail/internal/mail/compose"
	"cmmail/internal/mail/keyring"
	"cmmail/internal/mail/queue"
	"cmmail/internal/mail/quote"
	"cmmail/internal/mail/refusal"
	"cmmail/internal/mail/rewrite"
	"cmmail/reply"
	"cmmail/storage"
)

// readGenerated is readRequest for mail that we wrote.
func readGenerated(k kind, mail compose.Mail, files ...storage.File) (*request, error) {
	req, err := readRequest(k, mail.Envelope, bytes.NewReader(mail.Data), rewrite.Unmetered)
	if err != nil {
		return nil, err
	}
	req.envelope.Notice = true
	req.addedFiles = files
	return req, nil
}

// Post queues a notice or a report to its one recipient, and returns its queue id.
func (a *Acceptor) Post(mail compose.Mail) (string, error) {
	req, err := readGenerated(untouched, mail)
	if err != nil {
		return "", err
	}
	req.envelope.SignAs = a.Composer.OwnDomain(mail.Envelope.Recipients[0].Address)
	return a.accept(req)
}

// A FileMail is mail around one file, from an owner.
type FileMail struct {
	From          string
	To            []string
	Subject, Text string
	Expires       string // as in CM-Expires; may be empty
	File          storage.File
}

// Send queues mail as if its owner had attached the file and submitted it, and returns its queue id.
func (a *Acceptor) Send(m FileMail) (string, error) {
	if len(m.To) == 0 || len(m.To) > config.MaxRecipients {
		return "", refusal.Errorf(refusal.TooManyRecipients, "Name from 1 to %d recipients", config.MaxRecipients)
	}
	mail, err := a.Composer.FromOwner(m.From, m.To, cmp.Or(m.Subject, m.File.Name), m.Text)
	if err != nil {
		return "", err
	}
	req, err := readGenerated(outgoing, mail, m.File)
	if err != nil {
		return "", err
	}
	req.author = m.From
	if err := req.setOwner(m.From); err != nil {
		return "", err
	}
	if m.Expires != "" {
		text := strings.TrimSpace(rewrite.CleanText(m.Expires))
		req.asked.Expires, err = parseExpires([]string{text}, req.envelope.Arrived)
		if err != nil {
			return "", err
		}
	}
	req.envelope.SignAs = a.signingDomain(req.message.Header, m.From)
	return a.accept(req)
}

// readForAccount returns a request for mail that hands a file to its one recipient.
func readForAccount(mail compose.Mail, file storage.File, account storage.Account) (*request, error) {
	req, err := readGenerated(forAccount, mail, file)
	if err != nil {
		return nil, err
	}
	req.account = account
	req.envelope.Form = queue.Links
	req.envelope.SignAs = address.Domain(mail.Envelope.From)
	return req, nil
}

// GiveCopy stores the copy that a prefetch job has made, and mails its owner the link. If they
// have no room, the error is a [*storage.Shortage].
func (a *Acceptor) GiveCopy(job prefetch.Job, file storage.File) error {
	mail, err := a.Composer.KeptCopy(job, file.Name)
	if err != nil {
		return err
	}
	account := storage.Account{Owner: job.Owner, Received: true}
	req, err := readForAccount(mail, file, account)
	if err != nil {
		return err
	}
	req.author = job.From
	req.subject = job.Subject
	_, err = a.accept(req)
	return err
}

// A Quote is a passage of what a link plays, and the moment of a reply's recording at which it
// goes in. All are in seconds.
type Quote struct {
	At, From, To float64
}

// Reply queues a reply that was recorded on a link's page. If the link's owner has no room for
// it, the error is a [*storage.Shortage].
func (a *Acceptor) Reply(
	ctx context.Context, link *storage.Link, recording storage.File, quotes []Quote, text string,
) error {
	clips, err := a.replyClips(ctx, link, quotes)
	if err != nil {
		return err
	}
	mail, err := a.Composer.Reply(link, text)
	if err != nil {
		return err
	}
	settings, err := policy.SettingsOf(a.Store, link.Sending.Owner)
	if err != nil {
		return fmt.Errorf("reading the owner's settings: %w", err)
	}

	account := storage.Account{Owner: link.Sending.Owner, Received: true, Replies: true}
	req, err := readForAccount(mail, recording, account)
	if err != nil {
		return err
	}
	// The sender is not to learn who is behind an alias.
	req.author = cmp.Or(link.WrittenAs, link.Recipient)
	req.replyTo = req.author
	req.hasQuotes = len(quotes) > 0
	req.mail = policy.Mail{From: link.Recipient, IsReply: true, Settings: settings}
	req.applyRules(a.Config.Current())
	// A journal gets the original, and needs no key.
	if req.anyRecipient(mayGetLinks) {
		byRule := req.envelope.PrivacyOf(0) == storage.Sealed
		privacy, err := a.replyPrivacy(ctx, link.Sending, text, req.hasQuotes, byRule)
		if err != nil {
			return err
		}
		req.inherit(privacy)
	}

	msg, err := a.stage(req)
	if err != nil {
		return err
	}
	defer msg.close()
	if len(quotes) > 0 {
		if err := quote.MakeReply(a.Store, req.envelope, 0, clips); err != nil {
			return fmt.Errorf("adding the quotes: %w", err)
		}
	}
	_, err = a.commit(msg)
	return err
}

// replyClips returns the sequence of a reply's recording and its quotes.
func (a *Acceptor) replyClips(ctx context.Context, link *storage.Link, quotes []Quote) ([]storage.Clip, error) {
	var inserts []reply.Insert
	for _, q := range quotes {
		clips, err := quote.Clips(ctx, a.Library, link, q.From, q.To)
		if errors.Is(err, storage.ErrUnavailable) {
			return nil, err
		}
		if err != nil {
			return nil, refusal.Errorf(refusal.Invalid, "A quote cannot be made: %v", err)
		}
		inserts = append(inserts, reply.Insert{At: q.At, Clips: clips})
	}
	clips, err := reply.Sequence(inserts)
	if err != nil {
		return nil, refusal.Errorf(refusal.Invalid, "The reply cannot be made: %v", err)
	}
	return clips, nil
}

// replyPrivacy makes a reply as private as the original, and seals it if its text has a sealed link or a rule says so.
// Without a key of the original's sender, only a reply that reveals nothing sealed can go, unsealed.
func (a *Acceptor) replyPrivacy(
	ctx context.Context, original storage.Sending, text string, quotes, byRule bool,
) (storage.Privacy, error) {
	inText := &sealedSearch{store: a.Store}
	readErr := rewrite.FindTokens(strings.NewReader(text), inText.check)
	if err := errors.Join(readErr, inText.err); err != nil {
		return "", err
	}
	if original.Privacy != storage.Sealed && !inText.found && !byRule {
		return original.Privacy, nil
	}
	if original.Privacy == storage.ForRecipient && quotes && byRule {
		return "", refusal.Errorf(refusal.Privacy, "Replies to this person are sealed, and so cannot quote "+
			"a message that is for its recipient alone. Send it without quotes")
	}
	if original.Privacy == storage.ForRecipient && quotes {
		return "", refusal.Errorf(refusal.Privacy, "A reply cannot both have a sealed link in its text and quote "+
			"a message that is for its recipient alone. Send it without the link")
	}

	_, err := a.Keys.Find(ctx, original.ReplyTo)
	switch {
	case errors.Is(err, keyring.ErrNoKey) && byRule:
		return "", refusal.Errorf(refusal.Privacy, "Replies to this person must be sealed, "+
			"and this server has no key of theirs. Answer them by mail")
	case errors.Is(err, keyring.ErrNoKey) && inText.found:
		return "", refusal.Errorf(refusal.Privacy, "A reply with a sealed link in its text must be sealed too, "+
			"and this server has no key of the person it goes to. Send it without the link")
	case errors.Is(err, keyring.ErrNoKey) && quotes:
		return "", refusal.Errorf(refusal.Privacy, "A reply that quotes a sealed message must be sealed too, "+
			"and this server has no key of its sender. Send it without quotes")
	case errors.Is(err, keyring.ErrNoKey):
		return storage.ForAnyone, nil
	case err != nil:
		return "", fmt.Errorf("finding the key of the original's sender: %w", err)
	}
	return storage.Sealed, nil
}
