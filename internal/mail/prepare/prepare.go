// Package prepare does the work on a queued message that must not hold up the 250.
//
// It turns marked passages into a reply (quotes.go), forwarded links into files of the message's
// own (forwards.go, thesis §3.9), and SMIL into a presentation (presentation.go), and it waits a
// moment for posters. Whatever fails, the message goes as it was written, unless that would
// reveal something private.
package prepare

import (
	"context"
	"errors"
	"log/slog"
	"slices"
	"time"

	"cmmail/forward"
	"cmmail/internal/app/config"
	"cmmail/internal/mail/notify"
	"cmmail/internal/mail/queue"
	"cmmail/internal/mail/spool"
	"cmmail/internal/media/rendition"
	"cmmail/storage"
)

// outagePoll is how often a message looks whether the store is back.
const outagePoll = 2 * time.Second

// A Preparer works on the messages of one queue.
type Preparer struct {
	Config   *config.Config
	Store    *storage.Store
	Spool    *spool.Spool
	Library  *rendition.Library
	Source   *forward.Source
	Notifier *notify.Notifier
	Log      *slog.Logger
}

// IsPending reports whether a message needs [Preparer.Revise]. One that has been tried stays as it
// is, because all recipients are to get the same.
func IsPending(env *queue.Envelope, states []queue.State) bool {
	wasTried := func(state queue.State) bool { return state != queue.State{} }
	return env.Pending != nil && !slices.ContainsFunc(states, wasTried)
}

var (
	errOutage      = errors.New("the store was down")
	errMustNotSend = errors.New("the message must not be sent, and its entry does not say so")
)

// Revise does a message's pending work, and returns the envelope to deliver it by. It returns
// false if the message must stay in the queue untouched until the next start.
//
// It waits out an outage of the store, which must not cost a message its quotes or its copies,
// until it is time to give up.
func (p *Preparer) Revise(ctx context.Context, id string, env *queue.Envelope) (*queue.Envelope, bool) {
	for {
		mayWait := !p.Config.Delivery.GivesUp(time.Since(env.Arrived))
		revised, err := p.try(ctx, id, env, mayWait)
		if !errors.Is(err, errOutage) {
			return revised, err == nil
		}
		select {
		case <-ctx.Done():
			return env, true
		case <-time.After(outagePoll):
		}
	}
}

// try fails only with errOutage, if mayWait allows that, or with errMustNotSend.
func (p *Preparer) try(ctx context.Context, id string, env *queue.Envelope, mayWait bool) (*queue.Envelope, error) {
	if mayWait && p.Store.Ready() != nil {
		return nil, errOutage
	}
	entry, err := p.Spool.Queue.Open(id)
	if err != nil {
		return env, nil // Delivery reports it.
	}
	defer entry.Close()
	r := &revision{preparer: p, entry: entry}
	defer r.discardFiles()

	searchErr := r.work(ctx)
	if mayWait && (r.metOutage || p.Store.Ready() != nil) {
		return nil, errOutage
	}
	if ctx.Err() != nil {
		return env, nil
	}
	if searchErr != nil {
		return r.abandon(env, searchErr)
	}
	if !r.changed && len(r.added) == 0 && len(r.warnings) == 0 {
		return env, nil
	}

	err = r.commit()
	if mayWait && errors.Is(err, storage.ErrUnavailable) {
		return nil, errOutage
	}
	if err != nil {
		return r.abandon(env, err)
	}
	p.Spool.WithdrawUnused(entry, entry.Everyone())
	r.sendWarnings()
	return &entry.Envelope, nil
}
