package doctor

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"os"
	"slices"
	"strings"
	"time"

	"cmmail/esmtp"
	"cmmail/internal/app/config"
	"cmmail/internal/app/postfix"
	"cmmail/internal/mail/nexthop"
	"cmmail/internal/mail/probe"
)

const (
	// Listing Postfix's queue can be slow, so the pause between two looks doubles from the first to the longest.
	firstPause   = 50 * time.Millisecond
	longestPause = time.Second
	// maxMisses allows for listings that miss a message, because it moves from one queue to another meanwhile.
	maxMisses = 3
	// reloadTime is how long Postfix may take to act on "postfix reload".
	reloadTime = 2 * time.Second
	// deleteTimeout is the time for removing a probe, even after doctor's own time is up.
	deleteTimeout = 30 * time.Second
)

// probeTransports sends a probe through Postfix's queue by each transport that leads to us.
func (w wiring) probeTransports(ctx context.Context) []finding {
	transports := append(w.transports(), w.incomingTransports()...)
	if len(transports) == 0 {
		return nil
	}
	if os.Geteuid() != 0 {
		f := note("no probe was sent through Postfix's queue, because only root could take it out again")
		return []finding{f.withFix("Run cmmta doctor as root.")}
	}
	if !w.postfix.IsRunning(ctx) {
		return []finding{fail("Postfix is not running").withFix("Start it, and read its log if it stops.")}
	}
	if w.awaitsReload(ctx) {
		f := fail("master.cf has changed since Postfix read it, so no probe was sent through its queue")
		return []finding{f.withFix("Run postfix reload.")}
	}

	return runAll(transports, func(e entrance) []finding { return w.probeTransport(ctx, e) })
}

func (w wiring) awaitsReload(ctx context.Context) bool {
	ctx, cancel := context.WithTimeout(ctx, reloadTime)
	defer cancel()
	for w.postfix.NeedsReload() {
		if !pause(ctx, firstPause) {
			return true
		}
	}
	return false
}

// probeTransport sends a probe only if it can go nowhere but to a cmmta that knows probes.
func (w wiring) probeTransport(ctx context.Context, e entrance) []finding {
	const notSent = "no probe was sent by Postfix's %s, because %s"
	name := nameOf(e.transport)
	if slices.ContainsFunc(w.postfix.Gaps(e.transport, postfix.Transport), isBypass) {
		return []finding{note(notSent, name, "it could go to the fallback relay")}
	}

	id := probe.NewID()
	err := probe.Ask(ctx, targetOf(w.cfg, e.listener), id)
	if err != nil && !errors.Is(err, probe.ErrNotSeen) {
		return []finding{note(notSent, name, fmt.Sprintf("the %s port cannot be asked about it: %v", e.listener.Role, err))}
	}
	if !errors.Is(err, probe.ErrNotSeen) {
		f := fail(notSent, name, fmt.Sprintf("the server on the %s port does not know probes", e.listener.Role))
		return []finding{f.withFix("If it is an older cmmta, restart it.")}
	}

	result := w.sendProbe(ctx, e, id)
	recipient := probe.Envelope(id).Recipients[0].Address
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), deleteTimeout)
	defer cancel()
	if err := w.postfix.Delete(ctx, recipient); err != nil {
		f := note("the probe may still be in Postfix's queue: %v", err)
		return []finding{result, f.withFix("Remove the mail for %s with postsuper -d.", recipient)}
	}
	return []finding{result}
}

func isBypass(gap postfix.Gap) bool {
	return gap.Pin.Risk == postfix.Bypass && gap.Cause != ""
}

// sendProbe queues a probe, and waits until Postfix has deferred it or cmmta has had it.
func (w wiring) sendProbe(ctx context.Context, e entrance, id string) finding {
	const readLog = "Postfix's log says why. The probe's recipient was %s."
	name := nameOf(e.transport)
	env := probe.Envelope(id)
	recipient := env.Recipients[0].Address
	if err := w.postfix.Submit(ctx, e.service, e.filter, env, probe.Text); err != nil {
		f := fail("Postfix does not queue a probe for its %s: %v", name, err)
		return f.withFix("See that master.cf has %s, and that the queue's disk has room for one and a half times "+
			"message_size_limit. Postfix's log says more.", nameOf(w.postfix.Cleanup(e.service)))
	}

	misses := 0
	for delay := firstPause; pause(ctx, delay); delay = min(2*delay, longestPause) {
		msg, err := w.postfix.Find(ctx, recipient)
		if err != nil && ctx.Err() == nil {
			return fail("the probe cannot be followed: %v", err).withFix("See that postqueue -j works.")
		}
		if msg != nil && msg.Queue == "deferred" {
			return judgeDeferral(name, msg.Recipients[0].DelayReason)
		}
		if msg != nil || err != nil {
			continue
		}

		err = probe.Ask(ctx, targetOf(w.cfg, e.listener), id)
		if !errors.Is(err, probe.ErrNotSeen) {
			return judgeOnward(w.cfg, e.listener, "by Postfix's "+name, err)
		}
		misses++
		if misses == maxMisses {
			return fail("a probe for Postfix's %s left the queue, and did not reach cmmta", name).withFix(readLog, recipient)
		}
	}
	f := fail("a probe for Postfix's %s was not seen to leave the queue in time", name)
	return f.withFix("Look for a backlog with postqueue -p, and for a queue manager or transport that stops in the log.")
}

// judgeDeferral explains why Postfix has not handed a probe to us.
func judgeDeferral(transport, reason string) finding {
	f := fail("Postfix's %s defers mail for cmmta: %s", transport, reason)
	switch {
	case strings.Contains(reason, "temporarily suspended"):
		return f.withFix("Postfix remembers that failure for some minutes. Once it is mended, run postqueue -f.")
	case strings.Contains(reason, refusedNetwork):
		return f.withFix("smtp_bind_address or inet_interfaces has Postfix connect from another address. "+
			"In master.cf, give %s: -o smtp_bind_address=0.0.0.0", transport)
	case strings.Contains(reason, "deferred transport"):
		return f.withFix("In main.cf, take %s out of defer_transports.", transport)
	}
	return f.withFix(hopFix)
}

// judgeOnward judges what a listener says of a probe that it has had. way says how the probe came.
func judgeOnward(cfg *config.Config, l config.Listener, way string, err error) finding {
	key := "delivery.relay"
	hop := cfg.Delivery.Relay
	onward := "back"
	fix := hopFix
	if l.Role == config.Delivered {
		key = "incoming.next_hop"
		hop = nexthop.Usual(cfg, string(cfg.LocalDomains[0]), true).Hop
		onward = "on"
		fix = "Start the server of the mailboxes, or read its log. If it has a socket, let cmmta's user write to that."
	}

	if reply, ok := errors.AsType[*esmtp.Error](err); ok {
		const text = "a probe came to cmmta %s, but %s (%s) does not take it %s: %s"
		return fail(text, way, key, hop, onward, reply.Text).withFix("%s", fix)
	}
	if err != nil {
		return fail("cmmta cannot be asked about the probe: %v", err).withFix("Read its log.")
	}
	if hop == (config.Hop{}) {
		return pass("a probe came to cmmta %s", way)
	}
	return pass("a probe came to cmmta %s, and %s to %s (%s)", way, onward, key, hop)
}

// targetOf returns the way to one of our listeners.
func targetOf(cfg *config.Config, l config.Listener) esmtp.Target {
	connect := func(ctx context.Context) (net.Conn, error) {
		if l.ImplicitTLS {
			// Only a probe's id is sent, so the certificate does not matter.
			dialer := tls.Dialer{Config: &tls.Config{InsecureSkipVerify: true}}
			return dialer.DialContext(ctx, "tcp", string(l.Address))
		}
		var dialer net.Dialer
		return dialer.DialContext(ctx, "tcp", string(l.Address))
	}
	return esmtp.Target{
		Name:     string(l.Address),
		Hostname: string(cfg.Hostname),
		Timeout:  greetingTimeout,
		Security: esmtp.Plaintext,
		Connect:  connect,
	}
}

// pause waits, and reports whether there is time left.
func pause(ctx context.Context, delay time.Duration) bool {
	select {
	case <-ctx.Done():
		return false
	case <-time.After(delay):
		return true
	}
}
