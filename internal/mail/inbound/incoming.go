package inbound

import (
	"context"
	"errors"
	"strings"
	"time"

	"cmmail/esmtp"
	"cmmail/internal/app/config"
	"cmmail/internal/mail/address"
	"cmmail/internal/mail/nexthop"
)

// calloutTimeout is well inside the five minutes that a client waits for the reply to RCPT.
const calloutTimeout = 30 * time.Second

// isOurMailbox reports whether an address is in a local domain, and names no route beyond it. A next hop that trusts
// us would send "user%elsewhere@here" on to elsewhere.
func isOurMailbox(cfg *config.Config, to string) bool {
	local, _ := address.Split(to)
	return cfg.IsLocal(address.Domain(to)) && !strings.ContainsAny(local, "%!@")
}

// callOut asks the next hop about a recipient of incoming mail. Mail that we accept and it refuses would have to be
// bounced, to a sender who may be forged.
func (a *Acceptor) callOut(ctx context.Context, peer *esmtp.Peer, env *esmtp.Envelope, to string) error {
	cfg := a.Config
	ctx, cancel := context.WithTimeout(ctx, min(calloutTimeout, cfg.Delivery.Timeout.Std()))
	defer cancel()
	question := esmtp.Envelope{From: env.From, UTF8: env.UTF8, Recipients: []esmtp.Recipient{{Address: to}}}
	err := a.Dialer.Check(ctx, nexthop.Usual(cfg, address.Domain(to), true), peer, question)

	// A 421 is about that connection, and would end the client's.
	if reply, ok := errors.AsType[*esmtp.Error](err); ok && reply.Code != 421 {
		return esmtp.Errorf(reply.Code, reply.Status, "%s", reply.Text)
	}
	if err != nil {
		const text = "The recipient cannot be checked just now, try again later"
		return &esmtp.Error{Code: 451, Status: "4.4.1", Text: text, Cause: err}
	}
	return nil
}

// stageIncoming is stage for mail that goes to incoming.next_hop.
func (a *Acceptor) stageIncoming(req *request) (*staged, error) {
	req.envelope.Client = &req.peer
	return a.stage(req)
}
