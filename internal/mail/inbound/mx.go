package inbound

import (
	"context"
	"fmt"
	"io"
	"slices"

	"cmmail/esmtp"
	"cmmail/internal/app/config"
	"cmmail/internal/mail/address"
	"cmmail/internal/mail/dkim"
	"cmmail/internal/mail/nexthop"
	"cmmail/internal/mail/queue"
	"cmmail/internal/network/connlimit"
	"cmmail/internal/text/units"
)

// mx is the role that takes incoming mail, and stores its media for the recipients (thesis §3.7.1).
type mx struct {
	acceptor *Acceptor
	turns    *turns
}

// Sender refuses a declared size at once, unless some recipient may allow this sender more.
func (m mx) Sender(_ context.Context, _ esmtp.Peer, env *esmtp.Envelope) error {
	incoming := m.acceptor.Config.Incoming
	for _, senders := range incoming.Allow {
		if isListed(senders, env.From) {
			return nil
		}
	}
	return checkSize(env.Size, int64(incoming.MaxSize))
}

func (m mx) Recipient(ctx context.Context, peer esmtp.Peer, env *esmtp.Envelope, recipient *esmtp.Recipient) error {
	qualify(m.acceptor.Config, recipient)
	if err := checkRecipient(m.acceptor.Config, env, recipient.Address); err != nil {
		return err
	}
	return m.acceptor.callOut(ctx, &peer, env, recipient.Address)
}

// checkRecipient makes the checks that need no other server.
func checkRecipient(cfg *config.Config, env *esmtp.Envelope, to string) error {
	if !isOurMailbox(cfg, to) {
		return esmtp.Errorf(550, "5.7.1", "Relaying denied: this server takes mail for its own domains only")
	}
	limit := sizeLimit(cfg, env.From, to)
	if err := checkSize(env.Size, limit); err != nil {
		return err
	}
	// DATA has one reply for all recipients. With no size declared, that could be wrong for some.
	if env.Size == 0 && len(env.Recipients) > 0 && limit != sizeLimit(cfg, env.From, env.Recipients[0].Address) {
		return esmtp.Errorf(452, "4.5.3",
			"This recipient has another size limit: send to them in a transaction of their own")
	}
	return nil
}

func (m mx) Message(ctx context.Context, peer esmtp.Peer, env *esmtp.Envelope, r io.Reader) (string, error) {
	cfg := m.acceptor.Config
	hostname := string(cfg.Hostname)
	limit := int64(cfg.SMTP.MaxSize)
	for _, recipient := range env.Recipients {
		limit = min(limit, sizeLimit(cfg, env.From, recipient.Address))
	}

	// A stranger can give any sender's address, so the turns go by client.
	client := connlimit.Client(peer.Remote.Addr()).String()
	in := m.acceptor.newIntake(ctx, m.turns, client, &limitedReader{r: r, limit: limit})
	defer in.close()
	req, err := readFromPeer(incoming, peer, env, in)
	if err != nil {
		return "", err
	}

	// The signatures are checked on the message as it came, before we change it.
	verification := dkim.Verify(ctx, cfg.Resolver())
	defer verification.Close(hostname)
	if err := feedVerifier(verification, req.message); err != nil {
		return "", fmt.Errorf("checking the signatures: %w", err)
	}
	header := req.message.Header
	header.BlankStrayCRs()
	header.RemoveIf("Authentication-Results", func(value string) bool { return dkim.Claims(value, hostname) })

	msg, err := m.acceptor.stageIncoming(req)
	if err != nil {
		return "", err
	}
	defer msg.close()
	req.envelope.Prefix = "Authentication-Results: " + verification.Close(hostname) + "\r\n"
	if err := m.checkNextHopSize(req.envelope); err != nil {
		return "", err
	}
	if err := m.acceptor.schedulePrefetch(req); err != nil {
		return "", err
	}
	return m.acceptor.commit(msg)
}

// checkNextHopSize refuses now what the next hop would refuse later. A sender who tried bulk then
// sends links.
func (m mx) checkNextHopSize(env *queue.Envelope) error {
	const traceSize = 2000 // for the fields that we and the next hop add
	for i, recipient := range env.Recipients {
		limit := m.acceptor.Dialer.SizeLimit(nexthop.Usual(m.acceptor.Config, address.Domain(recipient.Address), true))
		if limit == 0 {
			continue
		}
		if err := checkSize(env.SizeFor(i)+traceSize, limit); err != nil {
			return err
		}
	}
	return nil
}

// sizeLimit returns how much a sender may push to a recipient (thesis §3.7.2).
func sizeLimit(cfg *config.Config, from, to string) int64 {
	allow := cfg.Incoming.Allow
	if isListed(allow[address.Owner(to)], from) || isListed(allow[address.Domain(to)], from) {
		return int64(cfg.SMTP.MaxSize)
	}
	return int64(min(cfg.Incoming.MaxSize, cfg.SMTP.MaxSize))
}

func isListed(senders []string, from string) bool {
	if from == "" {
		return false
	}
	return slices.Contains(senders, address.Owner(from)) || slices.Contains(senders, address.Domain(from))
}

func checkSize(size, limit int64) error {
	if size > limit {
		return esmtp.Errorf(552, "5.3.4",
			"The message is larger than the size limit of %s. Send a link to the file", units.Limit(limit))
	}
	return nil
}

// A limitedReader fails with the reply to a message that is too large.
type limitedReader struct {
	r           io.Reader
	size, limit int64
}

func (l *limitedReader) Read(p []byte) (int, error) {
	n, err := l.r.Read(p)
	l.size += int64(n)
	if tooLarge := checkSize(l.size, l.limit); tooLarge != nil {
		return 0, tooLarge
	}
	return n, err
}
