package mta

import (
	"errors"
	"fmt"
	"io"
	"slices"
	"time"

	"cmmail/esmtp"
	"cmmail/internal/mail/address"
	"cmmail/internal/mail/imap"
	"cmmail/internal/mail/queue"
	"cmmail/internal/mail/rewrite"
	"cmmail/storage"
)

// send runs a transaction. It settles the recipients who were taken, and notes the
// others in a.failures. A timeout of 0 is the configured one.
func (a *attempt) send(recipients []int, form queue.Form, timeout time.Duration) {
	if len(recipients) == 0 || a.schedule.stopped() {
		return
	}
	env := a.entry.Envelope.Envelope
	env.Recipients = nil
	for _, i := range recipients {
		env.Recipients = append(env.Recipients, a.entry.Recipients[i])
	}
	render, binary := a.writeBulk, a.entry.Layout.Binary
	if form == queue.Links && len(a.entry.Files) > 0 {
		links := a.links(recipients[0]) // once, so that what is signed is what is sent
		render = func(w io.Writer) error { return a.writeBase(w, recipients[0], links) }
	} else if form == queue.Bulk {
		env.Size = a.entry.BulkSize()
	}
	if a.entry.Seals(recipients[0]) {
		sealed, err := a.seal(recipients[0], render)
		if err != nil {
			a.failures[recipients[0]] = err
			return
		}
		defer sealed.Discard()
		binary, render = false, func(w io.Writer) error {
			return sealed.Inspect(func(content *io.SectionReader) error {
				_, err := io.Copy(w, content)
				return err
			})
		}
	}
	msg := esmtp.Message{Binary: binary, Timeout: timeout, Write: func(w io.Writer) error {
		if _, err := io.WriteString(w, a.sign(render)+a.entry.Prefix); err != nil {
			return err
		}
		if err := render(w); err != nil {
			return err
		}
		a.pin(recipients, form)
		return nil
	}}

	var taken, overflow []int
	for n, err := range a.conn.send(a.job.message.ctx, env, msg) {
		i := recipients[n]
		if a.failures[i] = err; err == nil {
			delete(a.failures, i)
			taken = append(taken, i)
		} else if tooManyRecipients(err) {
			overflow, a.failures[i] = append(overflow, i), errors.New(err.Error()) // never final, even as a 552
		}
	}
	if len(taken) > 0 {
		a.settleDelivered(taken, form)
		a.send(overflow, form, timeout)
	}
}

// sign renders the message once more, because a signature goes above what it covers.
// Mail that cannot be signed goes without.
func (a *attempt) sign(render func(io.Writer) error) string {
	signatures, err := a.signer.Sign(a.entry.SignAs, len(a.entry.Files), render)
	if err != nil {
		a.log.Warn("cannot sign", "id", a.entry.ID, "error", err)
	}
	return signatures
}

// pin runs just before the final dot. From then on the message may have arrived, so
// another try must not change its form: duplicates are only spotted if they match.
func (a *attempt) pin(recipients []int, form queue.Form) {
	mayVary := len(a.entry.Files) > 0 && a.entry.Owner != "" && (a.cfg.Delivery.Negotiate || a.entry.Form == queue.Bulk)
	if !mayVary || !slices.ContainsFunc(recipients, func(i int) bool { return a.entry.States[i].Form != form }) {
		return
	}
	for _, i := range recipients {
		a.entry.States[i].Form = form
	}
	a.save(recipients)
}

// tooManyRecipients spots a server's limit for one transaction (RFC 5321 §4.5.3.1.10).
func tooManyRecipients(err error) bool {
	reply, ok := errors.AsType[*esmtp.Error](err)
	return ok && reply.Command == "RCPT" && (reply.Code == 452 || reply.Code == 552) &&
		slices.Contains([]string{"", "4.5.3", "5.5.3"}, reply.Status)
}

func (a *attempt) writeBulk(w io.Writer) error {
	open := func(index int) (io.ReadCloser, error) { return a.store.OpenSending(a.entry.Files[index].Sending) }
	if len(a.entry.Attached()) == a.entry.Layout.Media() {
		return a.entry.Layout.WriteBulk(w, a.entry.Skeleton, open)
	}
	var files []rewrite.Link
	for _, f := range a.entry.Attached() {
		files = append(files, rewrite.Link{Name: f.Name, Type: f.Type, Replaces: f.Replaces})
	}
	return a.entry.Layout.WriteBulkWith(w, a.entry.Skeleton, files, open)
}

func (a *attempt) links(recipient int) []rewrite.Link {
	links := make([]rewrite.Link, len(a.entry.Files))
	tokens := a.entry.Tokens[recipient]
	for i, f := range a.entry.Files {
		token := tokens[i]
		if a.entry.Covered(i) {
			token = tokens[len(tokens)-1]
		}
		links[i] = rewrite.Link{
			URL: a.cfg.PublicURL.Link(string(token)), Covered: a.entry.Covered(i), Name: f.Name, Type: f.Type, Size: f.Size, Replaces: f.Replaces,
			ForRecipient: a.entry.PrivacyOf(recipient) == storage.ForRecipient, Expires: a.entry.Expires, Unpromised: !a.entry.Expires.After(a.entry.Arrived),
		}
	}
	if a.entry.PrivacyOf(recipient) == storage.ForAnyone {
		a.addPreviews(links, tokens)
	}
	return links
}

func (a *attempt) writeBase(w io.Writer, recipient int, links []rewrite.Link) error {
	if a.entry.Mark != "" && a.cfg.IsLocal(address.Domain(a.entry.Recipients[recipient].Address)) {
		if _, err := fmt.Fprintf(w, "%s: %s\r\n", imap.MarkField, a.entry.Mark); err != nil {
			return err
		}
	}
	return a.entry.Layout.WriteBase(w, a.entry.Skeleton, links)
}
