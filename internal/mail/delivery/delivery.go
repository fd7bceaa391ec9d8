// Package delivery gets queued mail to each recipient, or bounces it.
//
// plan.go decides, as a pure function, what a recipient gets and by which hop. schedule.go says
// when that is tried, attempt.go and transaction.go try it, outcome.go records what came of it,
// and report.go says who is told.
//
// Who goes next is pure too: flow.go says whose mail it is, turns.go has senders take turns, and
// limiter.go bounds the work. pool.go applies them to destinations.
//
// A message leaves the queue only when every one of its recipients is delivered or bounced.
package delivery

import (
	"context"
	"errors"
	"log/slog"
	"slices"
	"time"

	"cmmail/internal/app/config"
	"cmmail/internal/mail/dkim"
	"cmmail/internal/mail/keyring"
	"cmmail/internal/mail/nexthop"
	"cmmail/internal/mail/notify"
	"cmmail/internal/mail/queue"
	"cmmail/internal/mail/spool"
	"cmmail/internal/media/rendition"
	"cmmail/storage"
)

// Options are what delivering takes.
type Options struct {
	Config   *config.Config
	Store    *storage.Store
	Spool    *spool.Spool
	Library  *rendition.Library
	Keys     keyring.Keyring
	Signer   *dkim.Signer
	Dialer   *nexthop.Dialer
	Notifier *notify.Notifier
	Log      *slog.Logger
}

// A Deliverer delivers the messages that it is given, between Start and Stop.
type Deliverer struct {
	Options
	schedule *schedule
}

// New returns a deliverer that has not started.
func New(options Options) *Deliverer {
	d := &Deliverer{Options: options}
	d.schedule = newSchedule(options.Dialer, ownHops(options.Config), d.attempt)
	return d
}

// ownHops returns the destinations that no other may keep waiting: the relays, and where our users'
// mail goes.
func ownHops(cfg *config.Config) map[nexthop.Destination]bool {
	own := map[nexthop.Destination]bool{}
	delivery := cfg.Delivery
	hops := []config.Hop{delivery.Relay, delivery.NoticeRelay, delivery.OriginalRelay, cfg.Incoming.NextHop}
	for _, hop := range hops {
		own[nexthop.Destination{Hop: hop}] = true
	}
	for _, domain := range cfg.LocalDomains {
		own[nexthop.Usual(cfg, string(domain), false)] = true
	}
	return own
}

// Start begins to deliver, first what has been added so far. A second call does nothing.
func (d *Deliverer) Start() {
	d.schedule.start()
}

// Stop begins no more transactions, and gives those in flight a moment to finish.
func (d *Deliverer) Stop() {
	d.schedule.stop()
}

// Add makes a queued message due for the recipients who still wait.
func (d *Deliverer) Add(id string, env *queue.Envelope, states []queue.State) {
	jobs := d.firstJobs(env, states)
	switch {
	case len(jobs) > 0:
		isVisible := func(recipient int) bool { return !env.DecisionFor(recipient).Hidden }
		if !slices.ContainsFunc(queue.StillWaiting(states), isVisible) {
			// A crash may have come between the last visible recipient and the receipt.
			d.sendReceipt(id, env)
		}
		d.schedule.add(id, flowOf(env), jobs)
	case env.Strictest() == storage.Sealed:
		// It has most likely had its receipt, and stayed only until its media was converted.
		d.Spool.Remove(id, env)
	default:
		d.finish(id, env)
	}
}

// AddAfter is [Deliverer.Add] for a message that needs work first. prepare runs in the background,
// and returns the envelope to deliver by, or false to leave the message until the next start. Its
// context ends if the message is dropped or the deliverer stops.
func (d *Deliverer) AddAfter(
	id string, env *queue.Envelope, states []queue.State, prepare func(context.Context) (*queue.Envelope, bool),
) {
	d.schedule.addAfter(id, flowOf(env), func(ctx context.Context) []*job {
		prepared, ok := prepare(ctx)
		if !ok {
			return nil
		}
		return d.firstJobs(prepared, states)
	})
}

// InTurn runs costly work on a message when its sender has a turn, so that only a few messages are
// worked on at once. It does not run the work if ctx ends first.
func (d *Deliverer) InTurn(ctx context.Context, env *queue.Envelope, work func()) {
	d.schedule.inTurn(ctx, flowOf(env), work)
}

// Retry makes a message due now, or every message if id is "". It returns how many were waiting.
func (d *Deliverer) Retry(id string) int {
	return d.schedule.retryNow(id)
}

// Drop breaks off all work on a message, and returns when none is running.
func (d *Deliverer) Drop(id string) {
	d.schedule.drop(id)
}

// firstJobs makes one job for each destination at which a waiting recipient is to be tried first.
func (d *Deliverer) firstJobs(env *queue.Envelope, states []queue.State) []*job {
	planner := newPlanner(d.Config, env, time.Now())
	var jobs []*job
	byDestination := map[nexthop.Destination]*job{}
	for _, i := range queue.StillWaiting(states) {
		dest := planner.next(i, states[i].Form, notAsked).dest
		j := byDestination[dest]
		if j == nil {
			j = &job{dest: dest}
			byDestination[dest] = j
			jobs = append(jobs, j)
		}
		j.recipients = append(j.recipients, i)
	}
	return jobs
}

// finish sends the receipt for a message that has no recipient left, and removes it.
func (d *Deliverer) finish(id string, env *queue.Envelope) {
	d.Spool.Cleanups.Do(func() bool {
		if !d.sendReceipt(id, env) {
			return false
		}
		d.Spool.Remove(id, env)
		return true
	})
}

// sendReceipt returns false if it is to be tried again, because the store is down.
func (d *Deliverer) sendReceipt(id string, env *queue.Envelope) bool {
	err := d.Notifier.Receipt(id, env)
	if errors.Is(err, storage.ErrUnavailable) {
		return false
	}
	if err != nil {
		d.Log.Error("cannot send a receipt", "id", id, "error", err)
	}
	return true
}
