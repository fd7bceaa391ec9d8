package mta

import (
	"context"
	"errors"
	"io"
	"slices"
	"strings"
	"time"

	"cmmail/esmtp"
	"cmmail/internal/account/policy"
	"cmmail/internal/mail/address"
	"cmmail/internal/mail/dkim"
	"cmmail/internal/mail/queue"
	"cmmail/internal/text/units"
	"cmmail/storage"
)

// calloutTimeout is well inside the five minutes that a client waits for RCPT.
const calloutTimeout = 30 * time.Second

// exchanger takes incoming mail, and stores its media for the recipients (thesis §3.7.1).
type exchanger struct{ *MTA }

func (x exchanger) Sender(_ context.Context, _ esmtp.Peer, env *esmtp.Envelope) error {
	for _, senders := range x.cfg.Incoming.Allow {
		if listed(senders, env.From) {
			return nil
		}
	}
	return checkSize(env.Size, int64(x.cfg.Incoming.MaxSize))
}

func listed(senders []string, from string) bool {
	return from != "" && (slices.Contains(senders, address.Owner(from)) || slices.Contains(senders, address.Domain(from)))
}

// sizeLimit returns how much a sender may push to a recipient (thesis §3.7.2).
func (x exchanger) sizeLimit(from, to string) int64 {
	if allow := x.cfg.Incoming.Allow; listed(allow[address.Owner(to)], from) || listed(allow[address.Domain(to)], from) {
		return int64(x.cfg.SMTP.MaxSize)
	}
	return int64(min(x.cfg.Incoming.MaxSize, x.cfg.SMTP.MaxSize))
}

func checkSize(size, limit int64) error {
	if size > limit {
		return esmtp.Errorf(552, "5.3.4", "The message is larger than the size limit of %s. Send a link to the file", units.Limit(limit))
	}
	return nil
}

func (x exchanger) Recipient(ctx context.Context, peer esmtp.Peer, env *esmtp.Envelope, rcpt *esmtp.Recipient) error {
	x.qualify(rcpt)
	// A next hop that trusts us would send "user%elsewhere@here" on to elsewhere.
	if local, _ := address.Split(rcpt.Address); !x.cfg.IsLocal(address.Domain(rcpt.Address)) || strings.ContainsAny(local, "%!@") {
		return esmtp.Errorf(550, "5.7.1", "Relaying denied: this server takes mail for its own domains only")
	}
	limit := x.sizeLimit(env.From, rcpt.Address)
	if err := checkSize(env.Size, limit); err != nil {
		return err
	}
	// DATA has one answer for all, and with no size declared it could be wrong for some.
	if env.Size == 0 && len(env.Recipients) > 0 && limit != x.sizeLimit(env.From, env.Recipients[0].Address) {
		return esmtp.Errorf(452, "4.5.3", "This recipient has another size limit: send to them in a transaction of their own")
	}
	return x.callOut(ctx, &peer, env, *rcpt)
}

// callOut asks the next hop about a recipient. To accept mail that it will refuse
// would be to bounce it later, to a sender who may be forged.
func (x exchanger) callOut(ctx context.Context, peer *esmtp.Peer, env *esmtp.Envelope, rcpt esmtp.Recipient) error {
	ctx, cancel := context.WithTimeout(ctx, min(calloutTimeout, x.cfg.Delivery.Timeout.Std()))
	defer cancel()
	dest := usualDestination(x.cfg, address.Domain(rcpt.Address), true)
	client, err := x.dialer.dial(ctx, dest, peer)
	if err == nil {
		defer client.Close()
		x.hopLimits.Store(dest, client.MaxSize())
		err = client.Check(ctx, esmtp.Envelope{From: env.From, UTF8: env.UTF8, Recipients: []esmtp.Recipient{{Address: rcpt.Address}}})
	}
	if reply, ok := errors.AsType[*esmtp.Error](err); ok && reply.Code != 421 {
		return esmtp.Errorf(reply.Code, reply.Status, "%s", reply.Text)
	} else if err != nil {
		return &esmtp.Error{Code: 451, Status: "4.4.1", Text: "The recipient cannot be checked just now, try again later", Cause: err}
	}
	return nil
}

func (x exchanger) Message(ctx context.Context, peer esmtp.Peer, env *esmtp.Envelope, r io.Reader) (string, error) {
	limit := int64(x.cfg.SMTP.MaxSize)
	for _, rcpt := range env.Recipients {
		limit = min(limit, x.sizeLimit(env.From, rcpt.Address))
	}
	// The signatures are checked on the message as it came, before we change it.
	hostname := string(x.cfg.Hostname)
	verification := dkim.Verify(ctx, x.dialer.net.Resolver)
	defer verification.Close(hostname)
	in, err := x.begin(&peer, env, io.TeeReader(&limitedReader{r: r, limit: limit}, verification))
	if err != nil {
		return "", err
	}
	in.message.Header.BlankStrayCRs()
	in.message.Header.RemoveIf("Authentication-Results", func(value string) bool { return dkim.Claims(value, hostname) })
	queued := in.envelope
	queued.Client = &peer
	queued.Expires = policy.Received(x.cfg, queued.Arrived).Expires
	// Whoever has no room gets the attachment, which must come from somewhere.
	in.shares = func() []storage.Share { return append(x.shares(queued), storage.Share{Spare: true}) }
	in.conclude = func() error {
		queued.Prefix = "Authentication-Results: " + verification.Close(hostname) + "\r\n"
		if err := x.checkNextHopSize(queued); err != nil {
			return err
		}
		return x.noteLinks(in)
	}
	return x.accept(in)
}

// checkNextHopSize refuses now what the next hop would refuse later. A sender who
// tried bulk then sends links.
func (x exchanger) checkNextHopSize(env *queue.Envelope) error {
	const trace = 2000 // the fields that we and the next hop add
	for i, rcpt := range env.Recipients {
		size := env.Layout.BulkSize()
		if len(env.Files) > 0 && len(env.Tokens[i]) > 0 {
			size = env.Layout.BaseSize()
		}
		known, _ := x.hopLimits.Load(usualDestination(x.cfg, address.Domain(rcpt.Address), true))
		if limit, _ := known.(int64); limit > 0 && size+trace > limit {
			return checkSize(size+trace, limit)
		}
	}
	return nil
}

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
