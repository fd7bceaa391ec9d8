package probe

import (
	"cmp"
	"context"
	"errors"
	"io"
	"slices"
	"strings"
	"sync"
	"time"

	"cmmail/esmtp"
	"cmmail/internal/app/config"
	"cmmail/internal/mail/nexthop"
)

const (
	// offerTimeout ends an offer while doctor still waits for the result.
	offerTimeout = 8 * time.Second
	// maxResults is how many of the latest probes are remembered.
	maxResults = 32
)

// An interceptor handles probes and the questions about them, and leaves all other mail to its Handler.
type interceptor struct {
	esmtp.Handler
	dialer *nexthop.Dialer
	hop    config.Hop
	// mailbox is the recipient that hop is offered. If it is empty, that is the probe's own.
	mailbox string

	mu      sync.Mutex
	results []result // oldest first
}

type result struct {
	id  string
	err error // from the offer to the hop
}

// Intercept wraps the handler of a listener that only the site's MTA can use.
// Probes are offered to relay, unless that is the zero Hop.
func Intercept(handler esmtp.Handler, dialer *nexthop.Dialer, relay config.Hop) esmtp.Handler {
	return &interceptor{Handler: handler, dialer: dialer, hop: relay}
}

// InterceptIncoming is [Intercept] for a listener whose next hop has the mailboxes of a domain.
func InterceptIncoming(handler esmtp.Handler, dialer *nexthop.Dialer, hop config.Hop, domain string) esmtp.Handler {
	return &interceptor{Handler: handler, dialer: dialer, hop: hop, mailbox: "postmaster@" + domain}
}

func (i *interceptor) Recipient(ctx context.Context, peer esmtp.Peer, env *esmtp.Envelope, to *esmtp.Recipient) error {
	id, isQuestion := strings.CutSuffix(to.Address, "@"+resultDomain)
	if !isQuestion || env.From != "" {
		if isProbeRecipient(env, to) {
			return nil
		}
		return i.Handler.Recipient(ctx, peer, env, to)
	}

	i.mu.Lock()
	defer i.mu.Unlock()
	n := slices.IndexFunc(i.results, func(r result) bool { return r.id == id })
	if n < 0 {
		return esmtp.Errorf(550, statusNotSeen, "This probe of cmmta doctor has not arrived yet")
	}
	if err := i.results[n].err; err != nil {
		return esmtp.Errorf(451, "4.4.0", "%v", err)
	}
	return nil
}

// isProbeRecipient reports whether to makes a probe of an envelope. The role might refuse it, since it has no mailbox.
func isProbeRecipient(env *esmtp.Envelope, to *esmtp.Recipient) bool {
	_, isProbe := idOf(&esmtp.Envelope{From: env.From, Recipients: []esmtp.Recipient{*to}})
	return isProbe && len(env.Recipients) == 0
}

// Message takes a probe even if the hop does not, so that the probe leaves the MTA's queue.
func (i *interceptor) Message(ctx context.Context, peer esmtp.Peer, env *esmtp.Envelope, r io.Reader) (string, error) {
	id, isProbe := idOf(env)
	if !isProbe {
		return i.Handler.Message(ctx, peer, env, r)
	}
	if _, err := io.Copy(io.Discard, r); err != nil {
		return "", err
	}
	i.remember(result{id: id, err: i.offer(ctx, &peer, id)})
	return "probe", nil
}

// idOf recognises a probe. Mail that has a sender or another recipient is never one, so none can be lost as one.
func idOf(env *esmtp.Envelope) (id string, isProbe bool) {
	if env.From != "" || len(env.Recipients) != 1 {
		return "", false
	}
	return strings.CutSuffix(env.Recipients[0].Address, "@"+probeDomain)
}

func (i *interceptor) offer(ctx context.Context, peer *esmtp.Peer, id string) error {
	if i.hop == (config.Hop{}) {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, offerTimeout)
	defer cancel()
	env := Envelope(id)
	env.Recipients[0].Address = cmp.Or(i.mailbox, env.Recipients[0].Address)
	err := Offer(ctx, i.dialer, i.hop, peer, env)

	reply, isReply := errors.AsType[*esmtp.Error](err)
	switch {
	case isReply && strings.HasSuffix(reply.Status, ".1.2"):
		return nil // A relay that looks up the recipient's domain is right not to find this one (RFC 3463, X.1.2).
	case isReply && i.mailbox != "" && reply.Command == "RCPT" && isAboutMailbox(reply):
		return nil // The postmaster is usually an alias, which only the MTA knows.
	}
	return err
}

// isAboutMailbox recognises a refusal of one address, or of one full mailbox (RFC 3463, X.1 and X.2).
func isAboutMailbox(reply *esmtp.Error) bool {
	_, detail, _ := strings.Cut(reply.Status, ".")
	return strings.HasPrefix(detail, "1.") || strings.HasPrefix(detail, "2.") || (detail == "" && reply.Code == 550)
}

func (i *interceptor) remember(r result) {
	i.mu.Lock()
	defer i.mu.Unlock()
	if len(i.results) == maxResults {
		i.results = slices.Delete(i.results, 0, 1)
	}
	i.results = append(i.results, r)
}
