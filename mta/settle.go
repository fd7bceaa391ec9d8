package mta

import (
	"errors"
	"maps"
	"slices"
	"strings"
	"time"

	"cmmail/esmtp"
	"cmmail/internal/app/config"
	"cmmail/internal/app/metrics"
	"cmmail/internal/mail/queue"
)

// settleDelivered records a transaction that went through, before the next begins.
func (a *attempt) settleDelivered(recipients []int, form queue.Form) {
	var notices []notice
	outcome := "delivered"
	if len(a.entry.Files) > 0 {
		outcome += "_" + string(form)
	}
	for _, i := range recipients {
		a.entry.States[i] = queue.State{Status: queue.Delivered, Form: form}
		attrs := []any{"id", a.entry.ID, "to", a.entry.Recipients[i].Address, "via", a.job.destination}
		if len(a.entry.Files) > 0 {
			attrs = append(attrs, "form", form)
		}
		a.log.Info("delivered", attrs...)
		metrics.Outcomes.WithLabelValues(outcome).Inc()
		if slices.Contains(a.entry.Recipients[i].Notify, "SUCCESS") && !a.conn.client.Notifies() {
			action := "relayed"
			if a.job.hop.Scheme == config.SchemeLMTP {
				action = "delivered"
			}
			notices = append(notices, notice{Recipient: a.entry.Recipients[i], action: action, status: "2.0.0"})
		}
	}
	if err := a.notify(a.entry, notices); err != nil {
		a.log.Error("cannot queue a delivery notice", "id", a.entry.ID, "error", err)
	}
	a.conclude(recipients)
}

// conclude makes final states durable, and removes the message after its last.
func (a *attempt) conclude(recipients []int) {
	// For most mail, removing the entry says as much as the journal would, and
	// saves a sync.
	if len(recipients) < len(a.entry.Recipients) || len(a.entry.Files) > 0 {
		a.save(recipients)
	}
	a.withdrawUnused(a.entry, recipients)
	if a.schedule.settled(a.job.message, len(recipients)) {
		a.finish(a.entry.ID, &a.entry.Envelope)
	}
}

// save does not stop delivery if it fails: what is in memory holds until a restart.
func (a *attempt) save(recipients []int) {
	if err := a.queue.Save(a.entry, recipients); err != nil {
		a.log.Error("cannot write to the journal; a restart may deliver twice", "id", a.entry.ID, "error", err)
	}
}

// settleFailures bounces the recipients who cannot be reached, all in one notice,
// and schedules the others.
func (a *attempt) settleFailures() {
	if len(a.failures) == 0 || a.job.message.ctx.Err() != nil {
		return
	}
	age := time.Since(a.entry.Arrived)
	var failed, deferred []int
	var notices []notice
	for _, i := range slices.Sorted(maps.Keys(a.failures)) {
		err, state := a.failures[i], &a.entry.States[i]
		state.Tries++
		state.Reason = a.withoutTokens(err.Error(), i)
		if !esmtp.IsPermanent(err) && age < a.cfg.Delivery.GiveUp.Std() {
			deferred = append(deferred, i)
			continue
		}
		failed = append(failed, i)
		if rcpt := a.entry.Recipients[i]; len(rcpt.Notify) == 0 || slices.Contains(rcpt.Notify, "FAILURE") {
			notices = append(notices, a.failureNotice(i, err))
		}
	}

	// The bounce is durable before the failure is, so a crash cannot lose both.
	if err := a.notify(a.entry, notices); err != nil {
		a.log.Error("cannot queue a bounce; will try again", "id", a.entry.ID, "error", err)
		failed, deferred = nil, append(deferred, failed...)
	}
	for _, i := range failed {
		a.entry.States[i].Status = queue.Failed
		metrics.Outcomes.WithLabelValues("bounced").Inc()
		a.log.Warn("bounced", "id", a.entry.ID, "to", a.entry.Recipients[i].Address, "reason", a.entry.States[i].Reason)
	}
	if len(failed) > 0 {
		a.conclude(failed)
	}
	if len(deferred) > 0 {
		a.postpone(deferred, age)
	}
}

func (a *attempt) postpone(recipients []int, age time.Duration) {
	delay := retryDelay(a.cfg.Delivery, age)
	for _, i := range recipients {
		a.entry.States[i].Next = time.Now().Add(delay).UTC().Truncate(time.Second)
	}
	a.save(recipients)
	next := &job{route: a.job.route, recipients: recipients, message: a.job.message}
	if a.job.domain == "" && errors.Is(a.failures[recipients[0]], errUnreachable) {
		a.job.scouts = false
		a.schedule.strand(next, delay, min(max(age/4, time.Second), a.cfg.Delivery.RetryMin.Std()))
	} else {
		a.schedule.after(delay, next)
	}
	for _, i := range recipients {
		metrics.Outcomes.WithLabelValues("deferred").Inc()
		a.log.Info("deferred", "id", a.entry.ID, "to", a.entry.Recipients[i].Address, "reason", a.entry.States[i].Reason, "retry_in", delay.Round(time.Second))
	}
}

// retryDelay waits as long again as the message has waited, within bounds.
func retryDelay(d config.Delivery, age time.Duration) time.Duration {
	delay := max(min(age, time.Hour), d.RetryMin.Std())
	if left := d.GiveUp.Std() - age; left > 0 {
		return min(delay, left)
	}
	return delay
}

// withoutTokens cleans a server's reply, because spam filters quote the URL that
// they object to.
func (a *attempt) withoutTokens(text string, recipient int) string {
	if len(a.entry.Files) > 0 {
		for _, token := range a.entry.Tokens[recipient] {
			text = strings.ReplaceAll(text, string(token), "[token]")
		}
	}
	return text
}
