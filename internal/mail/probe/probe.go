// Package probe tests the way of mail through the site's MTA, and delivers nothing.
//
// "cmmta doctor" queues a message with [Envelope] in that MTA. The listener that the MTA hands it to is wrapped by
// [Intercept], which takes the probe, offers it to the next hop, and remembers how that went. [Ask] gets the result.
package probe

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"strings"

	"cmmail/esmtp"
	"cmmail/internal/app/config"
	"cmmail/internal/mail/nexthop"
)

// No mail can be delivered to these domains (RFC 2606). The local part of an address is a probe's id.
const (
	probeDomain  = "probe.cmmail.invalid"
	resultDomain = "result.cmmail.invalid"
)

// statusNotSeen is the status of the reply to a question about an unknown probe.
const statusNotSeen = "5.1.1"

// Text is the content of a probe.
const Text = "Subject: A probe of cmmta doctor\r\n\r\nThis message is never delivered.\r\n"

// ErrNotSeen means that the server has not received a probe.
var ErrNotSeen = errors.New("the probe has not reached cmmta")

// errWithdrawn makes the client hang up in place of sending the final dot.
var errWithdrawn = errors.New("the probe was withdrawn")

// NewID returns the id for a probe. It is in lower case, because an MTA may fold an address.
func NewID() string {
	return strings.ToLower(rand.Text())
}

// Envelope returns the envelope of a probe. It cannot cause a bounce.
func Envelope(id string) esmtp.Envelope {
	recipient := esmtp.Recipient{Address: id + "@" + probeDomain, Notify: []string{"NEVER"}}
	return esmtp.Envelope{Recipients: []esmtp.Recipient{recipient}}
}

// Offer takes a transaction with a hop as far as the text, and hangs up before the final dot. So it meets
// the hop's checks, and no setting of the hop can make it deliver anything. env has one recipient.
// peer is the client to announce to a hop that takes the PROXY protocol.
func Offer(ctx context.Context, dialer *nexthop.Dialer, hop config.Hop, peer *esmtp.Peer, env esmtp.Envelope) error {
	conn := dialer.NewConnection(nexthop.Destination{Hop: hop}, &nexthop.FailureCache{})
	defer conn.Close()
	conn.SetPeer(peer)

	write := func(w io.Writer) error {
		if _, err := io.WriteString(w, Text); err != nil {
			return err
		}
		return errWithdrawn
	}
	err := conn.Send(ctx, env, esmtp.Message{Write: write})[0]
	if errors.Is(err, errWithdrawn) {
		return nil
	}
	return err
}

// Ask asks a listener about a probe. It returns nil if the probe came and the next hop would take it,
// [ErrNotSeen] if it did not come, and otherwise an [*esmtp.Error] whose text says what went wrong.
//
// A server that does not know probes takes any recipient, so it gives nil even for an unused id.
func Ask(ctx context.Context, listener esmtp.Target, id string) error {
	client, err := esmtp.Dial(ctx, listener)
	if err != nil {
		return err
	}
	defer client.Close()

	err = client.Check(ctx, esmtp.Envelope{Recipients: []esmtp.Recipient{{Address: id + "@" + resultDomain}}})
	if reply, ok := errors.AsType[*esmtp.Error](err); ok && reply.Status == statusNotSeen {
		return ErrNotSeen
	}
	return err
}

// Send hands a new probe straight to a listener, and returns what [Ask] then does. It returns [ErrNotSeen] also if
// the listener cannot be used, or does not know probes.
func Send(ctx context.Context, listener esmtp.Target) error {
	id := NewID()
	if err := Ask(ctx, listener, id); !errors.Is(err, ErrNotSeen) {
		return ErrNotSeen
	}
	// The listener offers the probe to its next hop before it replies.
	listener.Timeout += offerTimeout
	client, err := esmtp.Dial(ctx, listener)
	if err != nil {
		return err
	}
	defer client.Close()

	write := func(w io.Writer) error {
		_, err := io.WriteString(w, Text)
		return err
	}
	if err := client.Send(ctx, Envelope(id), esmtp.Message{Write: write})[0]; err != nil {
		return fmt.Errorf("handing it over: %s", err.Error()) // As text, it cannot pass for the next hop's reply.
	}
	return Ask(ctx, listener, id)
}
