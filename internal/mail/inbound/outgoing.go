package inbound

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"cmmail/forward"
	"cmmail/internal/account/policy"
	"cmmail/internal/mail/address"
	"cmmail/internal/mail/queue"
	"cmmail/internal/mail/refusal"
	"cmmail/internal/mail/rewrite"
	"cmmail/internal/text/units"
	"cmmail/storage"
)

// options are what a sender asks for in the CM- fields of their mail.
type options struct {
	// privacy counts only if hasPrivacy is set. Otherwise each recipient gets their default.
	privacy    storage.Privacy
	hasPrivacy bool
	forward    forward.Mode
	form       queue.Form // empty leaves the choice to us
	expires    time.Time  // zero for the owner's default
}

func parseOptions(header *rewrite.Header, now time.Time) (options, error) {
	privacy, hasPrivacy, err := parsePrivacy(header)
	if err != nil {
		return options{}, err
	}
	mode, err := parseChoice(header, "CM-Forward", forward.Reliable, forward.Unreliable, forward.Auto)
	if err != nil {
		return options{}, err
	}
	form, err := parseChoice(header, "CM-Delivery", queue.Links, queue.Bulk)
	if err != nil {
		return options{}, err
	}

	asked := options{privacy: privacy, hasPrivacy: hasPrivacy, forward: cmp.Or(mode, forward.Auto), form: form}
	if values := header.Values("CM-Expires"); len(values) > 0 {
		asked.expires, err = units.ParseExpiry(values[0], now)
		if err != nil {
			return options{}, &refusal.Error{Reason: refusal.Invalid, Field: "CM-Expires", Text: err.Error()}
		}
	}
	return asked, nil
}

// parsePrivacy returns the strictest privacy that a header asks for, and whether it asks at all.
func parsePrivacy(header *rewrite.Header) (privacy storage.Privacy, asked bool, err error) {
	if _, err := parseChoice(header, "CM-Access", "anyone", storage.ForRecipient, storage.Sealed); err != nil {
		return "", false, err
	}
	values := header.Values("CM-Access")
	return policy.Strictest(values...), len(values) > 0, nil
}

// parseChoice returns the first value of a field that takes one of a few words, or "".
func parseChoice[Word ~string](header *rewrite.Header, name string, words ...Word) (Word, error) {
	for _, value := range header.Values(name) {
		if slices.Contains(words, Word(strings.ToLower(value))) {
			continue
		}
		var known []string
		for _, word := range words {
			known = append(known, string(word))
		}
		text := fmt.Sprintf("%+.40q is not known. Write one of: %s", value, strings.Join(known, ", "))
		return "", &refusal.Error{Reason: refusal.Invalid, Field: name, Text: text}
	}
	return Word(strings.ToLower(header.Get(name))), nil
}

// acceptOutgoing accepts the mail of one of our users. It obeys the CM- fields, and removes them.
func (a *Acceptor) acceptOutgoing(req *request, owner string) (string, error) {
	header := req.message.Header
	env := req.envelope
	asked, err := parseOptions(header, env.Arrived)
	if err != nil {
		return "", err
	}
	header.Remove("CM-Access", "CM-Forward", "CM-Delivery", "CM-Expires")

	req.asked = asked
	env.Owner = owner
	env.Form = asked.form
	env.SignAs = a.signingDomain(header, owner)
	for i, recipient := range env.Recipients {
		if asked.hasPrivacy {
			env.SetPrivacy(i, asked.privacy)
		} else {
			env.SetPrivacy(i, policy.Privacy(a.Config, owner, recipient.Address))
		}
	}
	return a.accept(req)
}

// signingDomain prefers the domain of the From field, because DMARC goes by that.
func (a *Acceptor) signingDomain(header *rewrite.Header, owner string) string {
	authors := address.InField(header.Get("From"))
	if len(authors) > 0 && a.Signer.Has(address.Domain(authors[0])) {
		return address.Domain(authors[0])
	}
	return address.Domain(owner)
}

// applyLifetime sets when the links of outgoing mail expire. That takes the owner's settings, so
// it is done only for mail that has media or may get some. Other mail flows while the store is down.
func (a *Acceptor) applyLifetime(req *request, hasFiles bool) error {
	env := req.envelope
	if req.kind != outgoing || (!hasFiles && env.Pending == nil) {
		return nil
	}
	settings, err := policy.SettingsOf(a.Store, env.Owner)
	if err != nil {
		if hasFiles || env.Pending.Presents || env.Layout.MayLink {
			return fmt.Errorf("reading the sender's settings: %w", err)
		}
		// It is a forward with no link in it, so there is nothing to copy.
		env.Pending = nil
		return nil
	}

	lifetime := policy.DefaultsOf(a.Config, settings).Lifetime
	wanted := req.asked.expires
	if wanted.IsZero() {
		wanted = env.Arrived.Add(lifetime)
	}
	env.Expires = policy.Capped(a.Config, env.Arrived, wanted).Expires
	if env.Pending != nil {
		env.Pending.Lifetime = lifetime
		if !req.asked.expires.IsZero() {
			env.Pending.Until = env.Expires
		}
	}
	return nil
}

// refuseOverQuota returns the error for mail whose media does not fit.
func (a *Acceptor) refuseOverQuota(req *request, shortage *storage.Shortage, subject string) error {
	if req.kind == forAccount {
		return shortage // The caller knows whom to tell, and in which words.
	}
	if shortage.Whole > shortage.Quota {
		return refusal.Errorf(refusal.LargerThanQuota,
			"The media (%s) is larger than the whole quota of %s, which is %s",
			units.Size(shortage.Whole), shortage.Owner, units.Limit(shortage.Quota))
	}
	refused := refusal.Errorf(refusal.QuotaFull,
		"The media quota of %s is full: %s of %s is in use, and this needs %s. Make room at %s/outbox",
		shortage.Owner, units.Size(shortage.Used), units.Size(shortage.Quota), units.Size(shortage.Needed),
		a.Config.PublicURL.String())
	if req.bySMTP {
		refused.Cause = a.Notifier.QuotaFull(shortage, subject)
	}
	return refused
}
