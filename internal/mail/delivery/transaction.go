package delivery

import (
	"context"
	"errors"
	"io"
	"slices"
	"time"

	"cmmail/esmtp"
	"cmmail/internal/mail/queue"
)

// transact sends the message to some recipients. It settles those who were taken, and notes the
// others in a.failures. A timeout of 0 is the configured one.
func (a *attempt) transact(recipients []int, form queue.Form, timeout time.Duration) {
	back, others := a.splitByReturn(recipients)
	a.transactAlike(back, form, timeout)
	a.transactAlike(others, form, timeout)
}

// transactAlike is transact for recipients who all get the same bytes.
func (a *attempt) transactAlike(recipients []int, form queue.Form, timeout time.Duration) {
	for len(recipients) > 0 && !a.deliverer.schedule.isStopping() {
		var taken, overflow []int
		for n, err := range a.send(recipients, form, timeout) {
			i := recipients[n]
			switch {
			case err == nil:
				delete(a.failures, i)
				taken = append(taken, i)
			case isTooManyRecipients(err):
				// Only the text is kept, so that even a 552 is not final.
				a.failures[i] = errors.New(err.Error())
				overflow = append(overflow, i)
			default:
				a.failures[i] = err
			}
		}
		if len(taken) == 0 {
			return
		}
		a.settleDelivered(taken, form)
		recipients = overflow
	}
}

// isTooManyRecipients recognises a server's limit for one transaction (RFC 5321 §4.5.3.1.10).
func isTooManyRecipients(err error) bool {
	reply, ok := errors.AsType[*esmtp.Error](err)
	if !ok || reply.Command != "RCPT" || (reply.Code != 452 && reply.Code != 552) {
		return false
	}
	if _, isTooLarge := errors.AsType[*tooLarge](err); isTooLarge {
		return false
	}
	return reply.Status == "" || reply.Status == "4.5.3" || reply.Status == "5.5.3"
}

// send runs one transaction for recipients who have the same [step], and returns for each nil or
// what went wrong.
func (a *attempt) send(recipients []int, form queue.Form, timeout time.Duration) []error {
	env := a.entry.Envelope.Envelope
	env.Recipients = nil
	for _, i := range recipients {
		env.Recipients = append(env.Recipients, a.entry.Recipients[i])
	}

	mark, err := a.secondPassField(recipients[0])
	if err != nil {
		return slices.Repeat([]error{err}, len(recipients))
	}
	content, err := a.render(recipients[0], form)
	if err != nil {
		return slices.Repeat([]error{err}, len(recipients))
	}
	defer content.discard()
	if form == queue.Bulk {
		env.Size = content.size
	}

	write := func(w io.Writer) error {
		if !a.keep() {
			return context.Canceled
		}
		if _, err := io.WriteString(w, mark+a.sign(content)+a.entry.Prefix); err != nil {
			return err
		}
		if err := content.write(w); err != nil {
			return err
		}
		a.pin(recipients, form)
		return nil
	}
	msg := esmtp.Message{Write: write, Binary: content.binary, Timeout: timeout}

	var results []error
	if a.entry.DecisionFor(recipients[0]).Hidden {
		postmaster := a.deliverer.Notifier.Composer.Postmaster(env.From)
		results = a.conn.SendUnreported(a.ctx(), env, postmaster, msg)
	} else {
		results = a.conn.Send(a.ctx(), env, msg)
	}
	for i, err := range results {
		results[i] = withSizes(err, content.size, a.conn.MaxSize())
	}
	return results
}

// sign returns the DKIM-Signature fields. They go above what they cover, so the message is written
// once more for them. Mail that cannot be signed goes without.
func (a *attempt) sign(content *content) string {
	signatures, err := a.deliverer.Signer.Sign(a.entry.SignAs, len(a.entry.Files), content.write)
	if err != nil {
		a.deliverer.Log.Warn("cannot sign", "id", a.entry.ID, "error", err)
	}
	return signatures
}

// pin records the form just before the final dot, since from then on the message may have arrived.
// It saves the sync if no later try could choose another form.
func (a *attempt) pin(recipients []int, form queue.Form) {
	mayBeBulk := a.deliverer.Config.Delivery.Negotiate || a.entry.Form == queue.Bulk
	if len(a.entry.Files) == 0 || a.entry.Owner == "" || !mayBeBulk {
		return
	}
	changed := false
	for _, i := range recipients {
		if a.entry.States[i].Form != form {
			a.entry.States[i].Form = form
			changed = true
		}
	}
	if changed {
		a.save(recipients)
	}
}
