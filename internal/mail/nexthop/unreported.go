package nexthop

import (
	"context"

	"cmmail/esmtp"
	"cmmail/internal/app/config"
)

// SendUnreported is [Connection.Send] for recipients of whom no server is to tell the sender
// anything. A server without DSN cannot be asked for that, and so is given substitute as the sender.
func (c *Connection) SendUnreported(
	ctx context.Context, env esmtp.Envelope, substitute string, msg esmtp.Message,
) []error {
	recipients := make([]esmtp.Recipient, len(env.Recipients))
	for i, recipient := range env.Recipients {
		recipient.Notify = []string{"NEVER"}
		recipients[i] = recipient
	}
	env.Recipients = recipients
	if env.From == "" {
		// Mail from the null sender must not become mail that can bounce.
		substitute = ""
	}
	return c.send(ctx, env, substitute, msg)
}

// envelopeFor returns the envelope for the server that is connected. An LMTP server has no queue,
// and so sends no reports: it gives every failure as a reply.
func (c *Connection) envelopeFor(env esmtp.Envelope, senderWithoutDSN string) esmtp.Envelope {
	if !c.client.Notifies() && c.dest.Hop.Scheme != config.SchemeLMTP {
		env.From = senderWithoutDSN
	}
	return env
}

// MaxSize returns the size limit that the server of the last transaction has advertised, or 0.
func (c *Connection) MaxSize() int64 {
	if c.client == nil {
		return 0
	}
	return c.client.MaxSize()
}
