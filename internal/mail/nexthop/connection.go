package nexthop

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"cmmail/esmtp"
	"cmmail/internal/app/config"
)

// A FailureCache remembers a failure to connect for as long as it took to fail. A backlog for a
// dead host then costs one time-out, not one for each message.
type FailureCache struct {
	mu    sync.Mutex
	err   error
	until time.Time
}

func (f *FailureCache) current() error {
	f.mu.Lock()
	defer f.mu.Unlock()
	if time.Now().Before(f.until) {
		return f.err
	}
	return nil
}

func (f *FailureCache) remember(err error, duration time.Duration) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.err = err
	f.until = time.Now().Add(duration)
}

// A Connection sends mail to one destination. It connects when first needed, and stays open for
// the next message. It is for one goroutine.
type Connection struct {
	dialer   *Dialer
	dest     Destination
	failures *FailureCache

	peer   *esmtp.Peer
	client *session
	used   bool // for a transaction, since it was opened
}

// NewConnection returns a connection that is not open yet. All connections to a destination
// should share one cache of failures.
func (d *Dialer) NewConnection(dest Destination, failures *FailureCache) *Connection {
	return &Connection{dialer: d, dest: dest, failures: failures}
}

// SetPeer names the client that the next mail came from. The PROXY protocol announces a client
// once for each connection, so another client needs a new one.
func (c *Connection) SetPeer(peer *esmtp.Peer) {
	if c.dest.Hop.Scheme == config.SchemeProxy && c.peer != nil && *c.peer != *peer {
		c.Close()
	}
	c.peer = peer
}

func (c *Connection) open(ctx context.Context) error {
	if c.client != nil && c.client.Usable() {
		return nil
	}
	c.Close()
	if err := c.failures.current(); err != nil {
		return err
	}
	start := time.Now()
	client, err := c.dialer.dial(ctx, c.dest, c.peer, nil)
	if err != nil {
		if !errors.Is(ctx.Err(), context.Canceled) {
			c.failures.remember(err, time.Since(start))
		}
		return err
	}
	c.client = client
	return nil
}

// WantsBulk reports whether the server says CMAWARE, and takes a message of that size.
func (c *Connection) WantsBulk(ctx context.Context, size int64) (bool, error) {
	if err := c.open(ctx); err != nil {
		return false, err
	}
	return c.client.WantsBulk(size), nil
}

// Notifies reports whether the server that took the last message sends delivery notices itself.
func (c *Connection) Notifies() bool {
	return c.client.Notifies()
}

// Send runs one transaction, and returns for each recipient nil or what went wrong.
func (c *Connection) Send(ctx context.Context, env esmtp.Envelope, msg esmtp.Message) []error {
	return c.send(ctx, env, env.From, msg)
}

// send names senderWithoutDSN as the sender to an SMTP server that does not offer DSN.
func (c *Connection) send(ctx context.Context, env esmtp.Envelope, senderWithoutDSN string, msg esmtp.Message) []error {
	var avoid []mxServer // those that have turned the message away
	for {
		if err := c.open(ctx); err != nil {
			return slices.Repeat([]error{err}, len(env.Recipients))
		}
		reused := c.used
		c.used = true
		results := c.client.Send(ctx, c.envelopeFor(env, senderWithoutDSN), msg)

		// The server may have closed a connection that we kept, which is no fault of the message.
		if reused && slices.ContainsFunc(results, isStale) {
			continue
		}
		// A message with its own time-out was negotiated with this server, and is for no other.
		if !c.dest.IsMX() || msg.Timeout != 0 || !takesNoMail(results[0]) {
			return results
		}

		avoid = append(avoid, c.client.server)
		c.Close()
		client, err := c.dialer.dial(ctx, c.dest, c.peer, avoid)
		if err != nil {
			return results
		}
		c.client = client
	}
}

func isStale(err error) bool {
	return errors.Is(err, esmtp.ErrStale)
}

// takesNoMail recognises a server that greets us and then turns any mail away, for now.
func takesNoMail(err error) bool {
	if isStale(err) {
		return true
	}
	reply, ok := errors.AsType[*esmtp.Error](err)
	return ok && reply.Command == "MAIL" && reply.Code < 500
}

// Close hangs up. The connection opens again if it is used again.
func (c *Connection) Close() {
	if c.client != nil {
		c.client.Close()
	}
	c.client = nil
	c.used = false
}
