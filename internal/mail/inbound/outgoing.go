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

// optionFields are the fields in which a sender asks for something.
var optionFields = []string{"CM-Access", "CM-Forward", "CM-Delivery", "CM-Expires"}

// options are what a sender asks for in the CM- fields of their mail.
type options struct {
	policy.Asked
	forward forward.Mode
	form    queue.Form // empty leaves the choice to us
	// invalid is the refusal for a field about links that cannot be read. It does not concern mail that all keep.
	invalid error
}

// parseOptions fails only for CM-Access, which counts whatever the rules say.
func parseOptions(header *rewrite.Header, now time.Time) (options, error) {
	privacy, hasPrivacy, err := parsePrivacy(header)
	if err != nil {
		return options{}, err
	}
	mode, modeErr := parseChoice(header, "CM-Forward", forward.Reliable, forward.Unreliable, forward.Auto)
	form, formErr := parseChoice(header, "CM-Delivery", queue.Links, queue.Bulk)
	expires, expiresErr := parseExpires(header.Values("CM-Expires"), now)
	return options{
		Asked:   policy.Asked{Privacy: privacy, HasPrivacy: hasPrivacy, Expires: expires, Bulk: form == queue.Bulk},
		forward: cmp.Or(mode, forward.Auto),
		form:    form,
		invalid: cmp.Or(modeErr, formErr, expiresErr),
	}, nil
}

// parseExpires reads the first of the values of CM-Expires. With none, it returns zero.
func parseExpires(values []string, now time.Time) (time.Time, error) {
	if len(values) == 0 {
		return time.Time{}, nil
	}
	expires, err := units.ParseExpiry(values[0], now)
	if err != nil {
		return time.Time{}, &refusal.Error{Reason: refusal.Invalid, Field: "CM-Expires", Text: err.Error()}
	}
	return expires, nil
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

// acceptOutgoing accepts the mail of one of our users.
func (a *Acceptor) acceptOutgoing(req *request, owner string) (string, error) {
	if err := req.setOwner(owner); err != nil {
		return "", err
	}
	req.envelope.SignAs = a.signingDomain(req.message.Header, owner)
	return a.accept(req)
}

// setOwner says whose an outgoing message is, and reads what they ask for in its CM- fields.
func (r *request) setOwner(owner string) error {
	asked, err := parseOptions(r.message.Header, r.envelope.Arrived)
	if err != nil {
		return err
	}
	r.asked = asked
	r.envelope.Owner = owner
	r.envelope.Form = asked.form
	return nil
}

// signingDomain prefers the domain of the From field, because DMARC goes by that.
func (a *Acceptor) signingDomain(header *rewrite.Header, owner string) string {
	authors := address.InField(header.Get("From"))
	if len(authors) > 0 && a.Signer.Has(address.Domain(authors[0])) {
		return address.Domain(authors[0])
	}
	return address.Domain(owner)
}

// applySettings decides again about outgoing mail, with its owner's settings. It does so only for mail that
// gets links or may get some. Other mail flows while the store is down.
func (a *Acceptor) applySettings(req *request, hasFiles bool) error {
	env := req.envelope
	if req.kind != outgoing || !req.anyRecipient(getsLinks) || (!hasFiles && env.Pending == nil) {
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

	req.mail.Settings = settings
	req.decide()
	if env.Pending != nil {
		req.setForwardingTimes()
	}
	return nil
}

// setForwardingTimes says how long a forwarded link must last to be passed on as it is. A rule's
// lifetime takes the place of the owner's default and of CM-Expires.
func (r *request) setForwardingTimes() {
	env := r.envelope
	pending := env.Pending
	for _, decision := range env.Decisions {
		switch {
		case decision.Keeps():
		case decision.FixedExpiry:
			pending.Lifetime = max(pending.Lifetime, decision.Expires.Sub(env.Arrived))
		default:
			pending.Lifetime = max(pending.Lifetime, policy.DefaultsOf(r.cfg, r.mail.Settings).Lifetime)
			if !r.asked.Expires.IsZero() && !decision.Account.Received {
				pending.Until = decision.Expires
			}
		}
	}
}
