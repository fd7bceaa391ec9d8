package delivery

import (
	"errors"
	"maps"
	"slices"
	"strings"
	"time"

	"cmmail/esmtp"
	"cmmail/internal/app/config"
	"cmmail/internal/app/metrics"
	"cmmail/internal/mail/compose"
	"cmmail/internal/mail/nexthop"
	"cmmail/internal/mail/queue"
)

// settleDelivered records a transaction that went through, before the next one begins.
func (a *attempt) settleDelivered(recipients []int, form queue.Form) {
	var confirmations []compose.Outcome
	for _, i := range recipients {
		recipient := a.entry.Recipients[i]
		a.entry.States[i] = queue.State{Status: queue.Delivered, Form: form}
		a.logDelivered(recipient.Address, form)

		if slices.Contains(recipient.Notify, "SUCCESS") && !a.conn.Notifies() {
			confirmation := compose.Outcome{Recipient: recipient, Action: compose.Relayed, Status: "2.0.0"}
			if a.job.dest.Hop.Scheme == config.SchemeLMTP {
				confirmation.Action = compose.Delivered
			}
			confirmations = append(confirmations, confirmation)
		}
	}
	if err := a.report(confirmations); err != nil {
		a.deliverer.Log.Error("cannot queue a delivery notice", "id", a.entry.ID, "error", err)
	}
	a.settle(recipients)
}

func (a *attempt) logDelivered(to string, form queue.Form) {
	attrs := []any{"id", a.entry.ID, "to", to, "via", a.job.dest}
	outcome := "delivered"
	if len(a.entry.Files) > 0 {
		attrs = append(attrs, "form", form)
		outcome += "_" + string(form)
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
	var outcomes []compose.Outcome
	for _, i := range recipients {
		notify := a.entry.Recipients[i].Notify
		if len(notify) == 0 || slices.Contains(notify, "FAILURE") {
			outcomes = append(outcomes, a.failureOf(i))
		}
	}
	if err := a.report(outcomes); err != nil {
		return err
	}

	for _, i := range recipients {
		a.entry.States[i].Status = queue.Failed
		metrics.Outcomes.WithLabelValues("bounced").Inc()
		a.deliverer.Log.Warn("bounced",
			"id", a.entry.ID, "to", a.entry.Recipients[i].Address, "reason", a.entry.States[i].Reason)
	}
	a.settle(recipients)
	return nil
}

func (a *attempt) failureOf(recipient int) compose.Outcome {
	err := a.failures[recipient]
	outcome := compose.Outcome{
		Recipient: a.entry.Recipients[recipient],
		Action:    compose.Failed,
		Status:    "5.0.0",
		Reason:    a.entry.States[recipient].Reason,
	}
	if reply, ok := errors.AsType[*esmtp.Error](err); ok {
		outcome.Server = reply.Remote
		outcome.Reply = a.withoutTokens(reply.Reply(), recipient)
		if strings.HasPrefix(reply.Status, "5.") {
			outcome.Status = reply.Status
		}
	}
	if !esmtp.IsPermanent(err) {
		outcome.Status = "4.4.7" // "delivery time expired"
		outcome.GaveUp = true
	}
	return outcome
}

// report queues one report to the sender, unless that is the null sender (RFC 5321 §6.1).
func (a *attempt) report(outcomes []compose.Outcome) error {
	if len(outcomes) == 0 || a.entry.From == "" {
		return nil
	}
	id, err := a.deliverer.Notifier.Report(a.entry, outcomes)
	if err != nil {
		return err
	}
	a.deliverer.Log.Info("notified the sender", "id", a.entry.ID, "notice_id", id)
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
	a.deliverer.Spool.WithdrawUnused(a.entry, recipients)
	if a.deliverer.schedule.settle(a.job.message, recipients) {
		a.deliverer.finish(a.entry.ID, &a.entry.Envelope)
	}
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
		text = strings.ReplaceAll(text, string(token), "[token]")
	}
	return text
}
