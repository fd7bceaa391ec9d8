package mta

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"cmmail/esmtp"
	"cmmail/internal/app/config"
)

// An outage remembers a failure to connect for as long as it took to fail. A
// backlog for a dead host then costs one time-out, not one for each message.
type outage struct {
	mu    sync.Mutex
	until time.Time
	err   error
}

func (o *outage) current() error {
	o.mu.Lock()
	defer o.mu.Unlock()
	if time.Now().Before(o.until) {
		return o.err
	}
	return nil
}

func (o *outage) note(err error, took time.Duration) {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.err, o.until = err, time.Now().Add(took)
}

// A connection is one worker's line to its destination, opened when first needed.
type connection struct {
	dialer      *dialer
	destination destination
	outage      *outage

	peer   *esmtp.Peer
	client *esmtp.Client
	used   bool
}

// speakFor names the client of the mail to come. A hop that is told of it hears it
// once for each connection.
func (c *connection) speakFor(peer *esmtp.Peer) {
	if c.destination.hop.Scheme == config.SchemeProxy && c.peer != nil && *c.peer != *peer {
		c.close()
	}
	c.peer = peer
}

func (c *connection) open(ctx context.Context) (*esmtp.Client, error) {
	if c.client != nil && c.client.Usable() {
		return c.client, nil
	}
	c.close()
	if err := c.outage.current(); err != nil {
		return nil, err
	}
	start := time.Now()
	client, err := c.dialer.dial(ctx, c.destination, c.peer)
	if err != nil && !errors.Is(ctx.Err(), context.Canceled) {
		c.outage.note(err, time.Since(start))
	}
	c.client = client
	return client, err
}

// send runs one transaction. A server may have closed a connection that we kept,
// and that must not count against the message. avoid names the MX hosts that have
// turned it away.
func (c *connection) send(ctx context.Context, env esmtp.Envelope, msg esmtp.Message, avoid ...string) []error {
	client, err := c.open(ctx)
	if err != nil {
		return slices.Repeat([]error{err}, len(env.Recipients))
	}
	reused := c.used
	c.used = true
	results := client.Send(ctx, env, msg)
	if reused && slices.ContainsFunc(results, func(err error) bool { return errors.Is(err, esmtp.ErrStale) }) {
		return c.send(ctx, env, msg)
	}
	// A negotiated transaction, which has its own time-out, is for this server alone.
	if c.destination.domain != "" && msg.Timeout == 0 && takesNoMail(results[0]) {
		c.close()
		if c.client, err = c.dialer.dial(ctx, c.destination, c.peer, append(avoid, client.Name())...); err == nil {
			return c.send(ctx, env, msg, append(avoid, client.Name())...)
		}
	}
	return results
}

// takesNoMail spots a server that greets us and then turns any mail away, for now.
func takesNoMail(err error) bool {
	reply, answered := errors.AsType[*esmtp.Error](err)
	return errors.Is(err, esmtp.ErrStale) || (answered && reply.Command == "MAIL" && reply.Code < 500)
}

func (c *connection) close() {
	if c.client != nil {
		c.client.Close()
	}
	c.client, c.used = nil, false
}
