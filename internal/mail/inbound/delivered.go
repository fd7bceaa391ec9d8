package inbound

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"

	"cmmail/esmtp"
	"cmmail/internal/app/config"
	"cmmail/internal/mail/address"
	"cmmail/internal/mail/nexthop"
	"cmmail/internal/mail/secondpass"
)

// noSizeLimit is larger than any mail. The site's MTA has its own limit, and a lower one of ours would only turn mail
// that it has accepted into a bounce.
const noSizeLimit = 1 << 40

// delivered is the role that takes the mail for local mailboxes from the site's MTA, which has filtered it and checked
// its signatures. It stores the media for the recipients.
type delivered struct {
	acceptor *Acceptor
	turns    *turns
}

func (delivered) Sender(context.Context, esmtp.Peer, *esmtp.Envelope) error {
	return nil
}

func (d delivered) Recipient(ctx context.Context, peer esmtp.Peer, env *esmtp.Envelope, to *esmtp.Recipient) error {
	cfg := d.acceptor.Config
	qualify(cfg, to)
	if err := checkWayToMailbox(cfg, to.Address); err != nil {
		return err
	}
	if skipsCallOut(cfg.Current(), env.From, to.Address) {
		// The MTA would report a refusal to the sender or to nobody. Our own queue tells the postmaster.
		return nil
	}
	err := d.acceptor.callOut(ctx, &peer, env, to.Address)

	// The client is the site's own, and its queue is where the administrator looks for the cause.
	if reply, ok := errors.AsType[*esmtp.Error](err); ok && reply.Cause != nil {
		reply.Text = fmt.Sprintf("cmmta cannot ask incoming.next_hop about the recipient: %v", reply.Cause)
	}
	return err
}

// checkWayToMailbox defers mail that we could only relay, or hand back to the MTA that it came from. It then waits in
// that MTA's queue until the settings are mended.
//
// An LMTP server delivers or refuses, and never relays. So it may be given any address, such as the user@$myhostname
// that Postfix makes of a name in its aliases.
func checkWayToMailbox(cfg *config.Config, to string) error {
	domain := address.Domain(to)
	hop := nexthop.Usual(cfg, domain, true).Hop
	relays := []config.Hop{{}, cfg.Delivery.Relay, cfg.Delivery.NoticeRelay, cfg.Delivery.OriginalRelay}
	switch {
	case hop.Scheme == config.SchemeLMTP:
		return nil
	case !cfg.IsLocal(domain):
		return esmtp.Errorf(451, "4.3.5",
			"cmmta does not relay, and %s is not in its local_domains: add it there, or deliver its mail elsewhere", domain)
	case !isOurMailbox(cfg, to):
		return esmtp.Errorf(451, "4.3.5",
			"cmmta does not relay, and its next hop could take the %%, ! or @ in this name for a route: use LMTP for it")
	case slices.Contains(relays, hop):
		return esmtp.Errorf(451, "4.3.5",
			"cmmta would hand this mail back to the relay: set its incoming.next_hop to the server of the mailboxes")
	}
	return nil
}

func (d delivered) Message(ctx context.Context, peer esmtp.Peer, env *esmtp.Envelope, r io.Reader) (string, error) {
	a := d.acceptor
	in := a.newIntake(ctx, d.turns, address.Owner(env.From), r)
	defer in.close()
	req, err := readFromPeer(incoming, peer, env, in)
	if err != nil {
		return "", err
	}
	req.envelope.Filtered = true
	req.envelope.SecondPass = d.takeMark(req)
	if req.envelope.SecondPass {
		req.kind = untouched
	}
	msg, err := a.stageIncoming(req)
	if err != nil {
		return "", err
	}
	defer msg.close()

	// The links work without a copy, so the mail does not wait for a store that is down.
	if req.kind == incoming {
		if err := a.schedulePrefetch(req); err != nil {
			a.Log.Warn("the links in a mail will not be copied", "id", msg.draft.ID, "error", err)
		}
	}
	return a.commit(msg)
}

// takeMark reports whether a message has been through us already. It removes the mark, which must not reach whoever
// the mailbox forwards to.
func (d delivered) takeMark(req *request) bool {
	header := req.message.Header
	values := header.Values(secondpass.Field)
	if len(values) == 0 {
		return false
	}
	header.Remove(secondpass.Field)

	// We put ours on top, and filters add none.
	mail := secondpass.Mail{MessageID: header.Get("Message-ID"), From: req.envelope.From}
	return secondpass.IsMark(d.acceptor.Store.Key(), values[0], mail, req.envelope.Arrived)
}
