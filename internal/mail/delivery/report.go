package delivery

import (
	"errors"
	"slices"
	"strings"

	"cmmail/esmtp"
	"cmmail/internal/app/config"
	"cmmail/internal/mail/compose"
	"cmmail/internal/mail/queue"
)

// confirm tells the sender of a delivery if they have asked for that, and the next hop will not.
func (a *attempt) confirm(recipients []int) error {
	action := compose.Relayed
	if a.job.dest.Hop.Scheme == config.SchemeLMTP {
		action = compose.Delivered
	}
	var outcomes []compose.Outcome
	for _, i := range recipients {
		if isConfirmed(&a.entry.Envelope, i) && !a.conn.Notifies() {
			outcome := compose.Outcome{Recipient: a.entry.Recipients[i], Action: action, Status: "2.0.0"}
			outcomes = append(outcomes, outcome)
		}
	}
	return a.report(outcomes)
}

// isConfirmed reports whether the sender is to be told of the delivery to a recipient. Of the members
// of an alias that is only the first, because the reports could be counted.
func isConfirmed(env *queue.Envelope, recipient int) bool {
	wants := func(i int) bool {
		return slices.Contains(env.Recipients[i].Notify, "SUCCESS") && !env.DecisionFor(i).Hidden
	}
	if !wants(recipient) {
		return false
	}
	written := compose.WrittenAs(env.Recipients[recipient])
	for i := range recipient {
		if wants(i) && strings.EqualFold(compose.WrittenAs(env.Recipients[i]), written) {
			return false
		}
	}
	return true
}

// reportFailures tells the postmaster of the hidden recipients who have failed, and the sender of
// the others.
func (a *attempt) reportFailures(recipients []int) error {
	var visible, hidden []compose.Outcome
	for _, i := range recipients {
		notify := a.entry.Recipients[i].Notify
		switch {
		case a.isHidden(i):
			// Postfix gives the copy for always_bcc NOTIFY=NEVER, but that speaks for the sender only.
			hidden = append(hidden, a.failureOf(i))
		case len(notify) == 0 || slices.Contains(notify, "FAILURE"):
			visible = append(visible, a.failureOf(i))
		}
	}
	if len(hidden) > 0 {
		if err := a.deliverer.Notifier.ReportHidden(a.entry, hidden); err != nil {
			return err
		}
	}
	return a.report(visible)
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
	if refusal, ok := errors.AsType[*tooLarge](err); ok {
		outcome.TooLarge = a.describeSize(refusal, recipient)
	}
	if !esmtp.IsPermanent(err) {
		outcome.Status = "4.4.7" // "delivery time expired"
		outcome.GaveUp = true
	}
	return outcome
}

// describeSize collects what the advice for mail that is too large depends on.
func (a *attempt) describeSize(refusal *tooLarge, recipient int) compose.TooLarge {
	described := compose.TooLarge{Size: refusal.size, Limit: refusal.limit}
	decision := a.entry.DecisionFor(recipient)
	if a.entry.Owner == "" || decision.Keeps() {
		return described
	}
	described.LinksMedia = true
	described.OtherFiles = decision.OtherFiles
	described.OverQuota = len(a.entry.Files) > 0 && decision.Bulk && len(a.entry.Tokens[recipient]) == 0
	return described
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
