// Package mta accepts mail, queues it, and delivers it with links or in bulk.
//
// This file is the way of a message. Each stage is a package under internal/mail:
//
//  1. inbound accepts it: it takes the media out, and makes everything durable before the 250.
//  2. prepare does what must not hold up the 250: quotes, copies of forwarded links, posters.
//  3. delivery sends each recipient links or bulk, tries again, and bounces.
//
// Mail of our own, such as a bounce, is written by compose and then starts at 1 like any other.
//
// An MTA is made from cmmail's internal types, so other programs run "cmmta serve" and speak SMTP to it.
package mta

import (
	"context"
	"crypto/tls"
	"errors"
	"io/fs"
	"log/slog"
	"sync"
	"time"

	"cmmail/esmtp"
	"cmmail/internal/app/config"
	"cmmail/internal/mail/compose"
	"cmmail/internal/mail/delivery"
	"cmmail/internal/mail/inbound"
	"cmmail/internal/mail/notify"
	"cmmail/internal/mail/prepare"
	"cmmail/internal/mail/queue"
	"cmmail/internal/mail/spool"
)

// backlogWait is the longest that delivery waits at start-up for the queue to be read. A sender
// gets no turn until their mail has been read, and the oldest is read first.
const backlogWait = 2 * time.Second

// An MTA is one queue and the work on it.
type MTA struct {
	cfg   *config.Config
	log   *slog.Logger
	spool *spool.Spool

	inbound  *inbound.Acceptor
	observer *inbound.Observer
	prepare  *prepare.Preparer
	delivery *delivery.Deliverer
	compose  compose.Composer
	notify   *notify.Notifier

	backlog []string // the ids that the queue held at start-up
}

// Server returns the SMTP server for a listener. certificate serves the roles that face the network.
func (m *MTA) Server(l config.Listener, certificate *tls.Config) *esmtp.Server {
	return m.inbound.Server(l, certificate)
}

// accepted takes over a message that has just become durable.
func (m *MTA) accepted(id string, env *queue.Envelope) {
	m.observer.Observe(id, env)
	m.dispatch(id, env, make([]queue.State, len(env.Recipients)), prepare.WantsPosters(env))
}

// dispatch has a message prepared, if it needs that, and then delivered.
func (m *MTA) dispatch(id string, env *queue.Envelope, states []queue.State, awaitsPosters bool) {
	m.spool.LendKeys(env)
	isPending := prepare.IsPending(env, states)
	if !isPending && !awaitsPosters {
		m.delivery.Add(id, env, states)
		return
	}

	m.delivery.AddAfter(id, env, states, func(ctx context.Context) (*queue.Envelope, bool) {
		if isPending {
			ok := false
			m.delivery.InTurn(ctx, env, func() { env, ok = m.prepare.Revise(ctx, id, env) })
			if !ok {
				return nil, false
			}
			m.spool.LendKeys(env)
		}
		m.prepare.AwaitPosters(ctx, env)
		return env, true
	})
}

// Run delivers until ctx ends, starting with all that is queued. It then gives
// transactions in flight a moment to finish.
func (m *MTA) Run(ctx context.Context) {
	var observing sync.WaitGroup
	defer observing.Wait()
	observing.Go(func() { m.observer.Run(ctx) })

	early := time.AfterFunc(backlogWait, m.delivery.Start)
	unread := m.resume(ctx, m.backlog)
	early.Stop()
	m.delivery.Start()
	m.backlog = nil

	cleanUp := time.Tick(time.Second)
	readAgain := time.After(m.cfg.Delivery.RetryMin.Std())
	for {
		select {
		case <-cleanUp:
			m.spool.Cleanups.Retry()
		case <-readAgain:
			unread = m.resume(ctx, unread)
			readAgain = time.After(m.cfg.Delivery.RetryMin.Std())
		case <-ctx.Done():
			m.delivery.Stop()
			m.spool.Cleanups.Retry()
			return
		}
	}
}

// resume dispatches messages from an earlier run. It returns those that cannot be read, and leaves
// them and their media as they are.
func (m *MTA) resume(ctx context.Context, ids []string) (unread []string) {
	for _, id := range ids {
		if ctx.Err() != nil {
			break
		}
		entry, err := m.spool.Resume(id)
		if errors.Is(err, fs.ErrNotExist) {
			continue
		}
		if err != nil {
			m.log.Error("cannot read a queued message; leaving it in place", "id", id, "error", err)
			unread = append(unread, id)
			continue
		}
		m.dispatch(id, &entry.Envelope, entry.States, false)
		entry.Close()
	}
	return unread
}
