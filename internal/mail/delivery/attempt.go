package delivery

import (
	"context"
	"errors"
	"io/fs"
	"time"

	"cmmail/esmtp"
	"cmmail/internal/mail/address"
	"cmmail/internal/mail/nexthop"
	"cmmail/internal/mail/queue"
)

// negotiationTimeout is the silence after which links are sent in place of bulk. It is short
// because giving up costs so little.
const negotiationTimeout = 30 * time.Second

// An attempt is one try at a job. Each of the job's recipients comes out of it delivered, in
// failures, or handed to another destination. Only when we are stopping is one left as they were.
type attempt struct {
	deliverer *Deliverer
	job       *job
	conn      *nexthop.Connection
	entry     *queue.Entry
	planner   planner

	cmAware  answer
	failures map[int]error // by recipient
}

// attempt tries a job, and reports whether it found a hop of our own to be down.
func (d *Deliverer) attempt(j *job, conn *nexthop.Connection) (hostDown bool) {
	entry, err := d.Spool.Queue.Open(j.message.id)
	if errors.Is(err, fs.ErrNotExist) {
		// Someone has deleted the file by hand.
		d.schedule.settle(j.message, j.recipients)
		return false
	}
	if err != nil {
		d.Log.Error("cannot read a queued message; will try again", "id", j.message.id, "error", err)
		d.schedule.after(d.Config.Delivery.RetryMin.Std(), j.with(j.recipients))
		return false
	}
	defer entry.Close()

	conn.SetPeer(entry.Client)
	a := &attempt{
		deliverer: d,
		job:       j,
		conn:      conn,
		entry:     entry,
		planner:   newPlanner(d.Config, &entry.Envelope, time.Now()),
		cmAware:   j.cmAware,
		failures:  map[int]error{},
	}
	for recipients := j.recipients; len(recipients) > 0; {
		recipients = a.takeSteps(recipients)
	}
	return a.settleFailures()
}

func (a *attempt) ctx() context.Context {
	return a.job.message.ctx
}

// takeSteps takes the next step for each recipient, and returns those who need another.
func (a *attempt) takeSteps(recipients []int) (again []int) {
	// Recipients with the same step take it together, in the order of the first of each.
	var steps []step
	groups := map[step][]int{}
	for _, i := range recipients {
		next := a.planner.next(i, a.entry.States[i].Form, a.cmAware)
		if groups[next] == nil {
			steps = append(steps, next)
		}
		groups[next] = append(groups[next], i)
	}
	for _, next := range steps {
		again = append(again, a.take(next, groups[next])...)
	}
	return again
}

func (a *attempt) take(next step, recipients []int) (again []int) {
	if next.dest != a.job.dest {
		handedOn := &job{message: a.job.message, dest: next.dest, recipients: recipients, cmAware: notAware}
		a.deliverer.schedule.after(0, handedOn)
		return nil
	}

	switch next.action {
	case refuse:
		for _, i := range recipients {
			a.failures[i] = esmtp.Errorf(554, "5.7.1", "%s", a.entry.Refusal)
		}
	case ask:
		a.cmAware = a.askForCMAware(recipients[0])
		return recipients
	case sendLinks:
		a.sendLinks(recipients)
	case sendBulk, insistOnBulk:
		a.transact(recipients, queue.Bulk, 0)
	case offerBulk:
		a.transact(recipients, queue.Bulk, a.negotiationLimit())
	}
	return a.fallBackToLinks(next.action, recipients)
}

func (a *attempt) negotiationLimit() time.Duration {
	return min(negotiationTimeout, a.deliverer.Config.Delivery.Timeout.Std())
}

func (a *attempt) askForCMAware(recipient int) answer {
	ctx := a.ctx()
	// A slow MX is not worth waiting for if the relay can take the mail.
	if a.job.dest != a.planner.usualDestination(address.Domain(a.entry.Recipients[recipient].Address)) {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, a.negotiationLimit())
		defer cancel()
	}
	yes, err := a.conn.WantsBulk(ctx, a.entry.BulkSize())
	if err != nil {
		a.deliverer.Log.Info("cannot ask for CMAWARE", "id", a.entry.ID, "error", err)
	}
	if yes {
		return isAware
	}
	return notAware
}

// sendLinks needs a transaction for each recipient, because each has a body of their own.
func (a *attempt) sendLinks(recipients []int) {
	var unreachable error
	for _, i := range recipients {
		if unreachable != nil {
			a.failures[i] = unreachable
			continue
		}
		a.transact([]int{i}, queue.Links, 0)
		if errors.Is(a.failures[i], nexthop.ErrUnreachable) {
			unreachable = a.failures[i]
		}
	}
}

// fallBackToLinks pins to links those recipients whose failure calls for that, and returns them.
func (a *attempt) fallBackToLinks(taken action, recipients []int) []int {
	var pinned []int
	for _, i := range recipients {
		err, failed := a.failures[i]
		if !failed || !fallsBack(taken, err) || a.ctx().Err() != nil {
			continue
		}
		a.deliverer.Log.Info("bulk failed; sending links",
			"id", a.entry.ID, "to", a.entry.Recipients[i].Address, "reason", err)
		delete(a.failures, i)
		a.entry.States[i].Form = queue.Links
		pinned = append(pinned, i)
	}
	if len(pinned) > 0 {
		a.save(pinned)
	}
	return pinned
}
