package mta

import (
	"cmp"
	"crypto/rand"
	"net/mail"
	"regexp"
	"slices"
	"strings"
	"time"

	"cmmail/esmtp"
	"cmmail/forward"
	"cmmail/internal/address"
	"cmmail/internal/queue"
	"cmmail/internal/rewrite"
	"cmmail/internal/rules"
	"cmmail/internal/units"
	"cmmail/storage"
)

// planOutgoing applies the CM-* fields of one of our users' mail, and removes them.
func (m *MTA) planOutgoing(in *intake, owner string) error {
	h, env := in.message.Header, in.envelope
	if err := checkAccess(h); err != nil {
		return err
	}
	mode, err := choice(h, "CM-Forward", string(forward.Reliable), string(forward.Unreliable), string(forward.Auto))
	if err != nil {
		return err
	}
	form, err := choice(h, "CM-Delivery", string(queue.Links), string(queue.Bulk))
	if err != nil {
		return err
	}
	env.Form = queue.Form(form)
	env.SignAs = address.Domain(owner)
	if authors, err := addresses(h.Get("From")); err == nil && m.signer.Has(address.Domain(authors[0])) {
		env.SignAs = address.Domain(authors[0]) // DMARC wants the author's domain
	}
	settings, err := m.store.Settings(owner)
	if err != nil {
		return err
	}
	in.forwarding = &forward.Policy{Mode: cmp.Or(forward.Mode(mode), forward.Auto), Lifetime: rules.DefaultsOf(m.cfg, settings).Lifetime}
	wanted := env.Arrived.Add(in.forwarding.Lifetime)
	if values := h.Values("CM-Expires"); len(values) > 0 {
		if wanted, err = parseExpiry(values[0], env.Arrived); err != nil {
			return err
		}
		in.forwarding.Until = rules.Promise(m.cfg, env.Arrived, wanted).Expires
	}
	env.Owner, env.Expires = owner, rules.Promise(m.cfg, env.Arrived, wanted).Expires
	h.Remove("CM-Access", "CM-Forward", "CM-Delivery", "CM-Expires")

	share := m.shares(env)[0]
	// The mark of the copy in Sent is never mailed, so nobody else can pose as it.
	if id := h.Get("Message-ID"); m.cfg.IMAP.MasterUser != "" && messageID.MatchString(id) {
		share.Keepers = append(share.Keepers, storage.Keeper{User: owner, Mark: rand.Text(), Withdraws: true, InSent: true, Replaces: id})
	}
	in.shares = []storage.Share{share}
	if env.Form == queue.Bulk {
		in.shares = append(in.shares, storage.Share{Spare: true}) // bulk needs no quota
	}
	return nil
}

var messageID = regexp.MustCompile(`^<[!-~]{3,250}>$`)

// shares returns who is charged for a message's media: its owner, or else each recipient.
func (m *MTA) shares(env *queue.Envelope) (shares []storage.Share) {
	incoming := env.Owner == ""
	if !incoming {
		shares = append(shares, m.newShare(storage.Account{Owner: env.Owner}, rules.Promise(m.cfg, env.Arrived, env.Expires)))
	}
	for _, rcpt := range env.Recipients {
		if incoming {
			shares = append(shares, m.newShare(storage.Account{Owner: address.Owner(rcpt.Address), Received: true}, rules.Received(m.cfg, env.Arrived)))
		}
		share := &shares[len(shares)-1]
		share.Expires = env.Expires // which its mail states, though the settings may have changed since
		share.Recipients, share.Keepers = append(share.Recipients, rcpt.Address), append(share.Keepers, m.keeperOf(env, rcpt.Address, incoming)...)
	}
	return shares
}

func (m *MTA) newShare(account storage.Account, terms rules.Terms) storage.Share {
	return storage.Share{Account: account, Quota: rules.Quota(m.cfg, account), Expires: terms.Expires, RemindAt: terms.RemindAt}
}

// keeperOf returns a keeper for a recipient whose mailbox is watched, and else none.
func (m *MTA) keeperOf(env *queue.Envelope, rcpt string, withdraws bool) []storage.Keeper {
	if m.cfg.IMAP.MasterUser == "" || !m.cfg.IsLocal(address.Domain(rcpt)) {
		return nil
	}
	env.Mark = cmp.Or(env.Mark, rand.Text())
	return []storage.Keeper{{User: address.Owner(rcpt), Mark: env.Mark, Withdraws: withdraws}}
}

// checkAccess refuses mail that asks for more protection than we can give.
func checkAccess(h *rewrite.Header) error {
	if _, err := choice(h, "CM-Access", "anyone", "recipient", "sealed"); err != nil {
		return err
	}
	for _, value := range h.Values("CM-Access") {
		if !strings.EqualFold(value, "anyone") {
			return esmtp.Errorf(554, "5.7.1", "CM-Access: %s is not available here, so the message was not sent. Without it, anyone who has the link can play the media", value)
		}
	}
	return nil
}

// choice returns the first value of a field that takes one of a few words.
func choice(h *rewrite.Header, name string, words ...string) (string, error) {
	for _, value := range h.Values(name) {
		if !slices.Contains(words, strings.ToLower(value)) {
			return "", esmtp.Errorf(554, "5.6.0", "%s: %+.40q is not known. Write one of: %s", name, value, strings.Join(words, ", "))
		}
	}
	return strings.ToLower(h.Get(name)), nil
}

// parseExpiry reads CM-Expires. A date without a time means the end of that day, in UTC.
func parseExpiry(value string, now time.Time) (time.Time, error) {
	if lifetime, err := units.ParseDuration(value); err == nil {
		return now.Add(lifetime), nil
	}
	expires, err := mail.ParseDate(value)
	if err != nil {
		expires, err = units.ParseDate(value)
	}
	if err != nil {
		return time.Time{}, esmtp.Errorf(554, "5.6.0", "CM-Expires: %+.60q cannot be read. Write a duration such as 7d or 12h, or a date such as %s",
			value, now.AddDate(0, 1, 0).Format(time.DateOnly))
	}
	if expires.Before(now) {
		return time.Time{}, esmtp.Errorf(554, "5.6.0", "CM-Expires: %+.60q is in the past. Write a later date, or a duration such as 7d", value)
	}
	return expires, nil
}
