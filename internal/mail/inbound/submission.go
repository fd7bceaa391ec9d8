package inbound

import (
	"context"
	"io"
	"slices"
	"time"

	"cmmail/esmtp"
	"cmmail/internal/mail/address"
	"cmmail/internal/mail/rewrite"
)

// submission is the role that takes outgoing mail from a user who has logged in (RFC 6409).
type submission struct {
	acceptor *Acceptor
	turns    *turns
}

// Sender allows the null sender, which mail clients use for read receipts.
func (submission) Sender(_ context.Context, peer esmtp.Peer, env *esmtp.Envelope) error {
	if env.From != "" && address.Owner(env.From) != peer.User {
		return esmtp.Errorf(553, "5.7.1", "You are logged in as %s, and may send only as that", peer.User)
	}
	return nil
}

func (s submission) Recipient(_ context.Context, _ esmtp.Peer, _ *esmtp.Envelope, recipient *esmtp.Recipient) error {
	qualify(s.acceptor.Config, recipient)
	return nil
}

func (s submission) Message(ctx context.Context, peer esmtp.Peer, env *esmtp.Envelope, r io.Reader) (string, error) {
	in := s.acceptor.newIntake(ctx, s.turns, peer.User, r)
	defer in.close()
	req, err := readFromPeer(outgoing, peer, env, in)
	if err != nil {
		return "", err
	}
	header := req.message.Header
	header.BlankStrayCRs()
	if err := checkAuthor(header, peer.User); err != nil {
		return "", err
	}
	prependIfMissing(header, "From", "<"+peer.User+">")
	prependIfMissing(header, "Date", time.Now().Format(time.RFC1123Z))
	prependIfMissing(header, "Message-ID", s.acceptor.Composer.NewMessageID())
	header.Remove("Bcc", "Resent-Bcc")
	return s.acceptor.acceptOutgoing(req, peer.User)
}

// checkAuthor holds a user to their own address in From and Sender. Those are what recipients see,
// and what our signature vouches for.
func checkAuthor(header *rewrite.Header, user string) error {
	for _, value := range slices.Concat(header.Values("From"), header.Values("Sender")) {
		authors := address.InField(value)
		if len(authors) == 0 {
			return esmtp.Errorf(550, "5.6.0", "The From header cannot be read. Write it like: Name <%s>", user)
		}
		for _, author := range authors {
			if address.Owner(author) != user {
				return esmtp.Errorf(550, "5.7.1", "You are logged in as %s, and the From header must say so", user)
			}
		}
	}
	return nil
}

func prependIfMissing(header *rewrite.Header, name, value string) {
	if len(header.Values(name)) == 0 {
		header.Prepend(name, value)
	}
}
