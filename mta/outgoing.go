package mta

import (
	"cmp"
	"crypto/rand"
	"regexp"
	"slices"
	"strings"

	"cmmail/crypto"
	"cmmail/esmtp"
	"cmmail/forward"
	"cmmail/internal/account/policy"
	"cmmail/internal/mail/address"
	"cmmail/internal/mail/queue"
	"cmmail/internal/mail/rewrite"
	"cmmail/internal/text/units"
	"cmmail/storage"
)

// planOutgoing applies the CM-* fields of one of our users' mail, and removes them.
func (m *MTA) planOutgoing(in *intake, owner string) error {
	h, env := in.message.Header, in.envelope
	if err := m.planPrivacy(in, owner); err != nil {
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
	settings, err := policy.SettingsOf(m.store, owner)
	in.unplanned = err
	in.forwarding = &forward.Policy{Mode: cmp.Or(forward.Mode(mode), forward.Auto), Lifetime: policy.DefaultsOf(m.cfg, settings).Lifetime}
	wanted := env.Arrived.Add(in.forwarding.Lifetime)
	if values := h.Values("CM-Expires"); len(values) > 0 {
		if wanted, err = units.ParseExpiry(values[0], env.Arrived); err != nil {
			return esmtp.Errorf(554, "5.6.0", "CM-Expires: %v", err)
		}
		in.forwarding.Until = policy.Capped(m.cfg, env.Arrived, wanted).Expires
	}
	env.Owner, env.Expires = owner, policy.Capped(m.cfg, env.Arrived, wanted).Expires
	h.Remove("CM-Access", "CM-Forward", "CM-Delivery", "CM-Expires")

	in.shares = func() []storage.Share {
		shares := m.shares(env)
		if env.Privacy != nil {
			return shares // it never goes as bulk, and the copy in Sent must not gain a link
		}
		// The mark of the copy in Sent is never mailed, so nobody else can pose as it.
		if id := h.Get("Message-ID"); m.cfg.IMAP.MasterUser != "" && messageID.MatchString(id) && in.peer != nil {
			shares[0].Keepers = append(shares[0].Keepers, storage.Keeper{User: owner, Mark: rand.Text(), Withdraws: true, InSent: true, Replaces: id})
		}
		if env.Form == queue.Bulk {
			shares = append(shares, storage.Share{Spare: true}) // bulk needs no quota
		}
		return shares
	}
	return nil
}

var messageID = regexp.MustCompile(`^<[!-~]{3,250}>$`)

// shares returns who is charged for a message's media: its owner, once for each kind of
// privacy, or else each recipient.
func (m *MTA) shares(env *queue.Envelope) (shares []storage.Share) {
	incoming := env.Owner == ""
	for i, rcpt := range env.Recipients {
		n := slices.IndexFunc(shares, func(s storage.Share) bool { return !incoming && s.Privacy == env.PrivacyOf(i) })
		if n < 0 {
			share := m.newShare(storage.Account{Owner: env.Owner}, policy.Capped(m.cfg, env.Arrived, env.Expires))
			if incoming {
				share = m.newShare(storage.Account{Owner: address.Owner(rcpt.Address), Received: true}, policy.Received(m.cfg, env.Arrived))
			}
			// Its mail states this expiry, though the settings may have changed since.
			share.Expires, share.Privacy = env.Expires, env.PrivacyOf(i)
			n, shares = len(shares), append(shares, share)
		}
		shares[n].Recipients = append(shares[n].Recipients, rcpt.Address)
		shares[n].Keepers = append(shares[n].Keepers, m.keeperOf(env, rcpt.Address, incoming)...)
	}
	return shares
}

// deal adds the tokens of a commit to a message's, and returns sendings from which bulk can be read.
func deal(env *queue.Envelope, shares []storage.Share, grants []storage.Grant) (sendings []string) {
	if env.Tokens == nil {
		env.Tokens = make([][]crypto.Token, len(env.Recipients))
	}
	places := map[string]int{}
	for i, rcpt := range env.Recipients {
		places[rcpt.Address] = i
	}
	for n, grant := range grants {
		for k, tokens := range grant.Tokens {
			i := places[shares[n].Recipients[k]]
			env.Tokens[i] = append(env.Tokens[i], tokens...)
		}
		if grant.Sendings != nil && (sendings == nil || (env.Privacy != nil && shares[n].Privacy == storage.ForAnyone)) {
			sendings = grant.Sendings
		}
	}
	return sendings
}

func (m *MTA) newShare(account storage.Account, terms policy.Terms) storage.Share {
	return storage.Share{Account: account, Quota: policy.Quota(m.cfg, account), Expires: terms.Expires, RemindAt: terms.RemindAt}
}

// keeperOf returns a keeper for a recipient whose mailbox is watched, and else none.
func (m *MTA) keeperOf(env *queue.Envelope, rcpt string, withdraws bool) []storage.Keeper {
	if m.cfg.IMAP.MasterUser == "" || !m.cfg.IsLocal(address.Domain(rcpt)) {
		return nil
	}
	env.Mark = cmp.Or(env.Mark, rand.Text())
	return []storage.Keeper{{User: address.Owner(rcpt), Mark: env.Mark, Withdraws: withdraws}}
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
