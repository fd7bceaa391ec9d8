package delivery

import (
	"errors"
	"maps"
	"slices"
	"strings"
	"time"

	"cmmail/esmtp"
	"cmmail/internal/app/metrics"
	"cmmail/internal/mail/nexthop"
	"cmmail/internal/mail/queue"
)

// settleDelivered records a transaction that went through, before the next one begins.
func (a *attempt) settleDelivered(recipients []int, form queue.Form) {
	for _, i := range recipients {
		a.entry.States[i] = queue.State{Status: queue.Delivered, Form: form}
		a.logDelivered(i, form)
	}
	if err := a.confirm(recipients); err != nil {
		a.deliverer.Log.Error("cannot queue a delivery notice", "id", a.entry.ID, "error", err)
	}
	a.settle(recipients)
}

func (a *attempt) logDelivered(recipient int, form queue.Form) {
	attrs := []any{"id", a.entry.ID, "to", a.entry.Recipients[recipient].Address, "via", a.job.dest}
	outcome := "delivered"
	if len(a.entry.Files) > 0 {
		attrs = append(attrs, "form", form)
		outcome += "_" + string(form)
	}
	if a.isHidden(recipient) {
		attrs = append(attrs, "hidden", true)
	}
	a.deliverer.Log.Info("delivered", attrs...)
	metrics.Outcomes.WithLabelValues(outcome).Inc()
}

// settleFailures bounces the recipients whose failure is final, all in one report, and defers the
// others. It reports whether they wait for a hop of our own that is down.
func (a *attempt) settleFailures() (hostDown bool) {
	if a.ctx().Err() != nil {
		return false
	}
	givesUp := a.deliverer.Config.Delivery.GivesUp(time.Since(a.entry.Arrived))
	var final, deferred []int
	for _, i := range slices.Sorted(maps.Keys(a.failures)) {
		state := &a.entry.States[i]
		state.Tries++
		state.Reason = a.withoutTokens(a.failures[i].Error(), i)
		if esmtp.IsPermanent(a.failures[i]) || givesUp {
			final = append(final, i)
		} else {
			deferred = append(deferred, i)
		}
	}

	if err := a.bounce(final); err != nil {
		a.deliverer.Log.Error("cannot queue a bounce; will try again", "id", a.entry.ID, "error", err)
		deferred = append(deferred, final...)
	}
	if len(deferred) == 0 {
		return false
	}
	return a.deferRecipients(deferred)
}

// bounce makes the report durable before the failure, so that a crash cannot lose both.
func (a *attempt) bounce(recipients []int) error {
	if len(recipients) == 0 {
		return nil
	}
	if err := a.reportFailures(recipients); err != nil {
		return err
	}

	for _, i := range recipients {
		a.entry.States[i].Status = queue.Failed
		metrics.Outcomes.WithLabelValues("bounced").Inc()
		attrs := []any{"id", a.entry.ID, "to", a.entry.Recipients[i].Address, "reason", a.entry.States[i].Reason}
		if a.isHidden(i) {
			metrics.HiddenFailures.Inc()
			a.deliverer.Log.Error("bounced", append(attrs, "hidden", true)...)
		} else {
			a.deliverer.Log.Warn("bounced", attrs...)
		}
	}
	a.settle(recipients)
	return nil
}

// deferRecipients schedules the next try, and reports whether it waits for a hop that is down.
func (a *attempt) deferRecipients(recipients []int) (hostDown bool) {
	cfg := a.deliverer.Config.Delivery
	age := time.Since(a.entry.Arrived)
	delay := retryDelay(cfg, age)
	// The states belong to the next job as soon as that is scheduled.
	reasons := map[int]string{}
	for _, i := range recipients {
		a.entry.States[i].Next = time.Now().Add(delay).UTC().Truncate(time.Second)
		reasons[i] = a.entry.States[i].Reason
	}
	a.save(recipients)

	hostDown = !a.job.dest.IsMX() && errors.Is(a.failures[recipients[0]], nexthop.ErrUnreachable)
	if hostDown {
		a.deliverer.schedule.park(a.job.with(recipients), delay, probeDelay(cfg, age))
	} else {
		a.deliverer.schedule.after(delay, a.job.with(recipients))
	}

	for _, i := range recipients {
		metrics.Outcomes.WithLabelValues("deferred").Inc()
		a.deliverer.Log.Info("deferred", "id", a.entry.ID, "to", a.entry.Recipients[i].Address,
			"reason", reasons[i], "retry_in", delay.Round(time.Second))
	}
	return hostDown
}

// settle makes some recipients' final states durable, and finishes the message if they were the last.
func (a *attempt) settle(recipients []int) {
	// For most mail, removing the entry says as much as the journal would, and saves a sync.
	if len(recipients) < len(a.entry.Recipients) || len(a.entry.Files) > 0 {
		a.save(recipients)
	}
	d := a.deliverer
	env := &a.entry.Envelope
	d.Spool.WithdrawUnused(a.entry, recipients)

	// A receipt that waited for a hidden recipient would come late, and so betray them. If the store
	// is down, finish tries it again.
	hasEarlyReceipt := len(env.Files) > 0 && slices.ContainsFunc(env.Everyone(), a.isHidden)
	if hasEarlyReceipt && d.schedule.settleVisible(a.job.message, recipients, a.isHidden) {
		d.sendReceipt(a.entry.ID, env)
	}
	if d.schedule.settle(a.job.message, recipients) {
		d.finish(a.entry.ID, env)
	}
}

func (a *attempt) isHidden(recipient int) bool {
	return a.entry.DecisionFor(recipient).Hidden
}

// save writes to the journal. A failure does not stop delivery, because the schedule knows who
// still waits until the next restart.
func (a *attempt) save(recipients []int) {
	if err := a.deliverer.Spool.Queue.Save(a.entry, recipients); err != nil {
		a.deliverer.Log.Error("cannot write to the journal; a restart may deliver twice",
			"id", a.entry.ID, "error", err)
	}
}

// withoutTokens cleans a server's reply, because spam filters quote the URL that they object to.
func (a *attempt) withoutTokens(text string, recipient int) string {
	if !a.entry.HasLinks(recipient) {
		return text
	}
	for _, token := range a.entry.Tokens[recipient] {
		if token != "" {
			text = strings.ReplaceAll(text, string(token), "[token]")
		}
	}
	return text
}
