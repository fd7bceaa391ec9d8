package delivery

import (
	"errors"
	"slices"
	"time"

	"cmmail/esmtp"
	"cmmail/internal/app/config"
	"cmmail/internal/mail/address"
	"cmmail/internal/mail/nexthop"
	"cmmail/internal/mail/queue"
	"cmmail/storage"
)

// An action is what to do next for a recipient.
type action int

const (
	// refuse bounces the message, which must not be sent.
	refuse action = iota
	// ask finds out whether the destination says CMAWARE. The recipient is then planned again.
	ask
	// sendLinks sends the recipient's own base message. All private links and all sealed mail go this way.
	sendLinks
	// sendBulk sends the message as it came, to a recipient who has no links.
	sendBulk
	// insistOnBulk sends bulk, and links only if that is refused for good.
	insistOnBulk
	// offerBulk sends bulk, and links if that fails in any way.
	offerBulk
)

// A step is an action, and where it is taken. Recipients share a transaction only if their steps
// are equal.
type step struct {
	action action
	dest   nexthop.Destination
	// keeps is set for those who get the message as it was sent, without the files that it has gained.
	keeps bool
	// hidden recipients go apart from the others, so that no later report on those can name them.
	hidden bool
}

// An answer is what a recipient's system has said about CMAWARE.
type answer int

const (
	notAsked answer = iota
	isAware
	notAware // also if it could not be reached, or the message is too large for it
)

// A planner decides what the recipients of one message get. It does no I/O.
type planner struct {
	cfg           *config.Config
	env           *queue.Envelope
	negotiates    bool
	hasFewDomains bool
	isLastTry     bool
}

func newPlanner(cfg *config.Config, env *queue.Envelope, now time.Time) planner {
	p := planner{cfg: cfg, env: env}
	p.negotiates = cfg.Delivery.Negotiate && env.Owner != "" && len(env.Files) > 0 && env.Form != queue.Links
	p.hasFewDomains = p.negotiates && remoteDomains(cfg, env) <= cfg.Delivery.MaxBulkDomains
	return p.at(now)
}

// at returns the planner for a try at another time.
func (p planner) at(now time.Time) planner {
	p.isLastTry = p.cfg.Delivery.GivesUp(now.Sub(p.env.Arrived))
	return p
}

// remoteDomains counts the remote domains that might be offered bulk. A recipient who keeps gets
// a whole copy in any case, and does not count. Nor does a hidden one, who must not change what the
// sender sees.
func remoteDomains(cfg *config.Config, env *queue.Envelope) int {
	remote := map[string]bool{}
	for i, recipient := range env.Recipients {
		domain := address.Domain(recipient.Address)
		decision := env.DecisionFor(i)
		if !cfg.IsLocal(domain) && !decision.Keeps() && !decision.Hidden {
			remote[domain] = true
		}
	}
	return len(remote)
}

// wantsBulk reports whether a recipient gets bulk because the sender has asked for it.
func (p planner) wantsBulk(recipient int) bool {
	// A message that has gained quotes needs links, whatever was asked for.
	return p.env.DecisionFor(recipient).Bulk && p.env.Form != queue.Links
}

// mayAsk reports whether a recipient's system is asked for CMAWARE (thesis §3.7.2). Unless the sender
// wants bulk, that is done only while there are few such systems: each one that says yes costs a
// whole copy, which most recipients of a large mailing would never play.
func (p planner) mayAsk(recipient int, domain string) bool {
	env := p.env
	if !p.negotiates || p.cfg.IsLocal(domain) || env.DecisionFor(recipient).Keeps() {
		return false
	}
	linked := env.LinkedFiles(recipient)
	if slices.ContainsFunc(linked, env.IsDownload) {
		// CMAWARE is a promise to take media, and says nothing of other files.
		return false
	}
	return p.wantsBulk(recipient) || (p.hasFewDomains && len(linked) > 0)
}

// next returns what a recipient gets, and by which hop.
//
// pinned is the form that an earlier try has fixed, if any. A message that may have arrived must
// be sent again in the same form, since duplicates are only recognised if they match.
//
// After notAware, the destination is always the usual one. So a recipient changes destination at
// most once in a try.
func (p planner) next(recipient int, pinned queue.Form, cmAware answer) step {
	decision := p.env.DecisionFor(recipient)
	next := p.nextAction(recipient, pinned, cmAware)
	next.keeps = decision.Keeps()
	next.hidden = decision.Hidden
	return next
}

func (p planner) nextAction(recipient int, pinned queue.Form, cmAware answer) step {
	env := p.env
	domain := address.Domain(env.Recipients[recipient].Address)
	usual := p.usualDestination(recipient)
	hasLinks := env.GetsLinks(recipient)
	isPrivate := env.Seals(recipient) || (hasLinks && env.PrivacyOf(recipient) != storage.ForAnyone)
	// On the last try, a duplicate in another form is better than a bounce.
	isPinnedToLinks := pinned == queue.Links || (pinned == queue.Bulk && p.isLastTry)

	switch {
	case env.Refusal != "":
		return step{action: refuse, dest: usual}
	case isPrivate, isPinnedToLinks && hasLinks:
		return step{action: sendLinks, dest: usual}
	}

	// Bulk goes on the connection that asked for CMAWARE.
	mayAsk := p.mayAsk(recipient, domain)
	dest := usual
	if mayAsk && cmAware != notAware {
		dest = p.negotiatingDestination(domain, usual)
	}

	bulk := insistOnBulk
	if !hasLinks {
		bulk = sendBulk
	}
	wantsBulk := p.wantsBulk(recipient)
	switch {
	case wantsBulk && dest != usual && cmAware == notAsked:
		// It gets bulk in any case, but the answer decides the hop.
		return step{action: ask, dest: dest}
	case wantsBulk, pinned == queue.Bulk, !hasLinks:
		return step{action: bulk, dest: dest}
	case mayAsk && cmAware == notAsked:
		return step{action: ask, dest: dest}
	case mayAsk && cmAware == isAware:
		return step{action: offerBulk, dest: dest}
	}
	return step{action: sendLinks, dest: usual}
}

// usualDestination returns where a recipient's mail goes unless it is negotiated.
func (p planner) usualDestination(recipient int) nexthop.Destination {
	domain := address.Domain(p.env.Recipients[recipient].Address)
	dest := nexthop.Usual(p.cfg, domain, p.env.Client != nil)
	delivery := p.cfg.Delivery
	switch {
	case dest.Hop != delivery.Relay, p.env.Filtered:
		// Mail that the site's MTA has handed to us for a mailbox would come round again.
		return dest
	case p.env.Notice && delivery.NoticeRelay != (config.Hop{}):
		// This comes first because only that hop expands the aliases of mail that we wrote.
		return nexthop.Destination{Hop: delivery.NoticeRelay}
	case p.env.DecisionFor(recipient).Keeps() && delivery.OriginalRelay != (config.Hop{}):
		return nexthop.Destination{Hop: delivery.OriginalRelay}
	}
	return dest
}

// negotiatingDestination returns whom to ask for CMAWARE: the domain's route, or else its MX.
// A relay can neither see nor say it.
func (p planner) negotiatingDestination(domain string, usual nexthop.Destination) nexthop.Destination {
	if _, isRouted := p.cfg.Delivery.Routes[domain]; isRouted {
		return usual
	}
	return nexthop.Destination{Domain: domain}
}

// fallsBack reports whether a recipient gets links at once after an action has failed with err.
func fallsBack(failed action, err error) bool {
	switch failed {
	case insistOnBulk:
		return esmtp.IsPermanent(err)
	case offerBulk:
		// Without an answer to the final dot, the bulk may have arrived.
		return !errors.Is(err, esmtp.ErrUnanswered)
	}
	return false
}

// retryDelay waits as long again as the message has waited, within bounds.
func retryDelay(cfg config.Delivery, age time.Duration) time.Duration {
	delay := max(min(age, time.Hour), cfg.RetryMin.Std())
	if left := cfg.GiveUp.Std() - age; left > 0 {
		return min(delay, left)
	}
	return delay
}

// probeDelay returns how soon to try again a hop of our own that cannot be reached.
func probeDelay(cfg config.Delivery, age time.Duration) time.Duration {
	return min(max(age/4, time.Second), cfg.RetryMin.Std())
}
