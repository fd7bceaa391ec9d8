package inbound

import (
	"context"
	"io"

	"cmmail/esmtp"
	"cmmail/internal/mail/address"
)

// filter is the role that takes outgoing mail from a trusted MTA.
type filter struct {
	acceptor *Acceptor
	turns    *turns
}

func (filter) Sender(context.Context, esmtp.Peer, *esmtp.Envelope) error {
	return nil
}

func (f filter) Recipient(_ context.Context, _ esmtp.Peer, _ *esmtp.Envelope, recipient *esmtp.Recipient) error {
	qualify(f.acceptor.Config, recipient)
	return nil
}

func (f filter) Message(ctx context.Context, peer esmtp.Peer, env *esmtp.Envelope, r io.Reader) (string, error) {
	in := f.acceptor.newIntake(ctx, f.turns, address.Owner(env.From), r)
	defer in.close()
	if env.From == "" || !f.acceptor.Config.IsLocal(address.Domain(env.From)) {
		return f.passThrough(peer, env, in)
	}
	req, err := readFromPeer(outgoing, peer, env, in)
	if err != nil {
		return "", err
	}
	return f.acceptor.acceptOutgoing(req, address.Owner(env.From))
}

// passThrough takes bounces and forwarded mail, which are not ours to open.
func (f filter) passThrough(peer esmtp.Peer, env *esmtp.Envelope, in *intake) (string, error) {
	req, err := readFromPeer(untouched, peer, env, in)
	if err != nil {
		return "", err
	}
	if err := refuseForeignPrivacy(req.message.Header); err != nil {
		return "", err
	}
	msg, err := f.acceptor.stage(req)
	if err != nil {
		return "", err
	}
	defer msg.close()
	if err := f.acceptor.schedulePrefetch(req); err != nil {
		return "", err
	}
	return f.acceptor.commit(msg)
}
