package mta

import (
	"context"
	"errors"
	"io/fs"
	"time"

	"cmmail/esmtp"
	"cmmail/internal/app/config"
	"cmmail/internal/mail/queue"
	"cmmail/storage"
)

// negotiationTimeout is the silence after which links are sent in place of bulk.
// It is short because giving up costs so little.
const negotiationTimeout = 30 * time.Second

// An attempt is one try at a job.
type attempt struct {
	*MTA
	job   *job
	conn  *connection
	entry *queue.Entry

	failures map[int]error // by recipient
}

func (m *MTA) attempt(j *job, conn *connection) {
	entry, err := m.queue.Open(j.message.id)
	if errors.Is(err, fs.ErrNotExist) { // deleted by hand
		m.schedule.settled(j.message, len(j.recipients))
		return
	} else if err != nil {
		m.log.Error("cannot read a queued message; will try again", "id", j.message.id, "error", err)
		m.schedule.after(m.cfg.Delivery.RetryMin.Std(), j)
		return
	}
	defer entry.Close()
	conn.speakFor(entry.Client)
	a := &attempt{MTA: m, job: j, conn: conn, entry: entry, failures: map[int]error{}}
	a.deliver()
	a.settleFailures()
}

func (a *attempt) deliver() {
	var attached, insisted, open, links []int
	for _, i := range a.job.recipients {
		switch pinned := a.entry.States[i].Form; {
		case a.entry.Refusal != "":
			a.failures[i] = esmtp.Errorf(554, "5.7.1", "%s", a.entry.Refusal)
		case a.entry.Seals(i), len(a.entry.Files) > 0 && a.entry.PrivacyOf(i) != storage.ForAnyone:
			links = append(links, i)
		case len(a.entry.Files) == 0 || len(a.entry.Tokens[i]) == 0:
			attached = append(attached, i)
		// On the last try, a duplicate in another form is better than a bounce.
		case pinned == queue.Links, pinned == queue.Bulk && time.Since(a.entry.Arrived) >= a.cfg.Delivery.GiveUp.Std():
			links = append(links, i)
		case pinned == queue.Bulk || a.entry.Form == queue.Bulk:
			insisted = append(insisted, i)
		default:
			open = append(open, i)
		}
	}
	a.send(attached, queue.Bulk, 0)

	aware := a.job.negotiate && len(insisted)+len(open) > 0 && a.peerWantsBulk()
	hasDetour := a.job.detour != config.Hop{}
	if hasDetour && !aware && a.entry.Form == queue.Bulk {
		a.detour(a.job.recipients) // the relay is asked to carry the bulk
		return
	}
	a.send(insisted, queue.Bulk, 0)
	links = append(links, a.fallBack(insisted, esmtp.IsPermanent)...)
	if aware {
		a.send(open, queue.Bulk, a.negotiationLimit())
		open = a.fallBack(open, func(err error) bool { return !errors.Is(err, esmtp.ErrUnanswered) })
	}
	if links = append(links, open...); hasDetour {
		a.detour(links)
	} else {
		a.sendLinks(links)
	}
}

func (a *attempt) negotiationLimit() time.Duration {
	return min(negotiationTimeout, a.cfg.Delivery.Timeout.Std())
}

func (a *attempt) peerWantsBulk() bool {
	ctx := a.job.message.ctx
	if a.job.detour != (config.Hop{}) {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, a.negotiationLimit())
		defer cancel()
	}
	client, err := a.conn.open(ctx)
	if err != nil {
		a.log.Info("cannot ask for CMAWARE", "id", a.entry.ID, "error", err)
		return false
	}
	return client.WantsBulk(a.entry.BulkSize())
}

// fallBack returns the recipients whose bulk failed in a way that calls for links.
func (a *attempt) fallBack(recipients []int, callsForLinks func(error) bool) (links []int) {
	for _, i := range recipients {
		if err := a.failures[i]; err != nil && callsForLinks(err) && a.job.message.ctx.Err() == nil {
			a.log.Info("bulk failed; sending links", "id", a.entry.ID, "to", a.entry.Recipients[i].Address, "reason", err)
			delete(a.failures, i)
			a.entry.States[i].Form = queue.Links
			links = append(links, i)
		}
	}
	if len(links) > 0 {
		a.save(links)
	}
	return links
}

// detour hands recipients to the relay's lane.
func (a *attempt) detour(recipients []int) {
	if len(recipients) > 0 {
		a.schedule.after(0, &job{route: route{destination: destination{hop: a.job.detour}}, recipients: recipients, message: a.job.message})
	}
}

// sendLinks needs a transaction for each recipient, because each has a body of their own.
func (a *attempt) sendLinks(recipients []int) {
	var unreachable error
	for _, i := range recipients {
		if unreachable != nil {
			a.failures[i] = unreachable
		} else if a.send([]int{i}, queue.Links, 0); errors.Is(a.failures[i], errUnreachable) {
			unreachable = a.failures[i]
		}
	}
}
