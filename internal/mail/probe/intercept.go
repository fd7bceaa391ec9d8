package probe

import (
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
	relay  config.Hop

	mu      sync.Mutex
	results []result // oldest first
}

type result struct {
	id  string
	err error // from the offer to the relay
}

// Intercept wraps the handler of a listener that only the site's MTA can use.
// Probes are offered to relay, unless that is the zero Hop.
func Intercept(handler esmtp.Handler, dialer *nexthop.Dialer, relay config.Hop) esmtp.Handler {
	return &interceptor{Handler: handler, dialer: dialer, relay: relay}
}

func (i *interceptor) Recipient(ctx context.Context, peer esmtp.Peer, env *esmtp.Envelope, to *esmtp.Recipient) error {
	id, isQuestion := strings.CutSuffix(to.Address, "@"+resultDomain)
	if !isQuestion || env.From != "" {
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

// Message takes a probe even if the relay does not, so that the probe leaves the MTA's queue.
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
	if i.relay == (config.Hop{}) {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, offerTimeout)
	defer cancel()
	err := Offer(ctx, i.dialer, i.relay, peer, Envelope(id))

	// A relay that looks up the recipient's domain is right not to find this one (RFC 3463, X.1.2).
	if reply, ok := errors.AsType[*esmtp.Error](err); ok && strings.HasSuffix(reply.Status, ".1.2") {
		return nil
	}
	return err
}

func (i *interceptor) remember(r result) {
	i.mu.Lock()
	defer i.mu.Unlock()
	if len(i.results) == maxResults {
		i.results = slices.Delete(i.results, 0, 1)
	}
	i.results = append(i.results, r)
}
