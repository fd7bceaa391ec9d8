package delivery

import (
	"context"
	"errors"
	"io/fs"
	"maps"
	"time"

	"cmmail/esmtp"
	"cmmail/internal/mail/nexthop"
	"cmmail/internal/mail/queue"
)

// negotiationTimeout is the silence after which links are sent in place of bulk. It is short
// because giving up costs so little.
const negotiationTimeout = 30 * time.Second

// An attempt is one turn of a job. Each of the job's recipients comes out of it delivered, in
// failures, handed to another destination, or in the rest of the job. Only when we are stopping is
// one left as they were.
type attempt struct {
	deliverer *Deliverer
	turn      *turn
	job       *job
	conn      *nexthop.Connection
	entry     *queue.Entry
	posters   *posterCache
	planner   planner

	cmAware  answer
	unsent   []int         // the recipients who are to get links here, each in a turn of their own
	failures map[int]error // by recipient
}

// attempt runs a turn of a job.
func (d *Deliverer) attempt(t *turn) result {
	j := t.job
	shared, err := d.schedule.entries.get(j.message, func() (*sharedEntry, error) { return d.open(j.message.id) })
	defer d.schedule.entries.put(j.message)
	if err != nil {
		if d.schedule.keep(t) {
			d.settleUnread(j, err)
		}
		return result{}
	}

	t.conn.SetPeer(shared.Client)
	a := &attempt{
		deliverer: d,
		turn:      t,
		job:       j,
		conn:      t.conn,
		entry:     shared.Entry,
		posters:   &shared.posters,
		planner:   shared.planner.at(time.Now()),
		cmAware:   j.cmAware,
		failures:  map[int]error{},
	}
	return a.run()
}

func (d *Deliverer) open(id string) (*sharedEntry, error) {
	entry, err := d.Spool.Queue.Open(id)
	if err != nil {
		return nil, err
	}
	return &sharedEntry{Entry: entry, planner: newPlanner(d.Config, &entry.Envelope, time.Now())}, nil
}

// settleUnread deals with a job whose entry could not be opened.
func (d *Deliverer) settleUnread(j *job, err error) {
	if errors.Is(err, fs.ErrNotExist) {
		// Someone has deleted the file by hand.
		d.schedule.settle(j.message, j.unsettled())
		return
	}
	d.Log.Error("cannot read a queued message; will try again", "id", j.message.id, "error", err)
	d.schedule.after(d.Config.Delivery.RetryMin.Std(), j.with(j.unsettled()))
}

func (a *attempt) run() result {
	if a.job.failures != nil {
		a.unsent = a.job.recipients
	} else {
		for recipients := a.job.recipients; len(recipients) > 0; {
			recipients = a.takeSteps(recipients)
		}
	}
	a.sendNextLinks()
	if !a.keep() {
		return result{}
	}

	if earlier := a.job.failures; earlier != nil {
		maps.Copy(earlier, a.failures)
		a.failures = earlier
	}
	if len(a.unsent) == 0 || a.deliverer.schedule.isStopping() {
		return result{hostDown: a.settleFailures()}
	}
	rest := a.job.with(a.unsent)
	rest.failures = a.failures
	return result{rest: rest}
}

func (a *attempt) ctx() context.Context {
	return a.turn.ctx
}

// keep is [schedule.keep] for the attempt's turn.
func (a *attempt) keep() bool {
	return a.deliverer.schedule.keep(a.turn)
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
		if a.keep() {
			a.deliverer.schedule.after(0, handedOn)
		}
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
		a.unsent = append(a.unsent, recipients...)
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
	if a.job.dest != a.planner.usualDestination(recipient) {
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

// sendNextLinks serves one recipient, because each has a body of their own.
func (a *attempt) sendNextLinks() {
	if len(a.unsent) == 0 {
		return
	}
	next := a.unsent[0]
	a.unsent = a.unsent[1:]
	a.transact([]int{next}, queue.Links, 0)

	if err := a.failures[next]; errors.Is(err, nexthop.ErrUnreachable) {
		for _, i := range a.unsent {
			a.failures[i] = err
		}
		a.unsent = nil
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
