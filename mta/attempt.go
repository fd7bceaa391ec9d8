package mta

import (
	"errors"
	"io"
	"slices"

	"cmmail/esmtp"
	"cmmail/internal/queue"
	"cmmail/internal/rewrite"
)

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
	if err != nil {
		m.log.Error("cannot read a queued message; will try again", "id", j.message.id, "error", err)
		m.schedule.after(m.cfg.Delivery.RetryMin.Std(), j)
		return
	}
	defer entry.Close()
	a := &attempt{MTA: m, job: j, conn: conn, entry: entry, failures: map[int]error{}}
	a.deliver()
	a.settleFailures()
}

// deliver sends bulk to all who get it in one transaction, and links to each of
// the others in a transaction of their own.
func (a *attempt) deliver() {
	var bulk, links []int
	for _, i := range a.job.recipients {
		if !a.hasLinks(i) || a.entry.Form == queue.Bulk {
			bulk = append(bulk, i)
		} else {
			links = append(links, i)
		}
	}
	a.send(bulk, queue.Bulk)
	for n, i := range links {
		a.send([]int{i}, queue.Links)
		if err := a.failures[i]; errors.Is(err, errUnreachable) {
			for _, other := range links[n:] {
				a.failures[other] = err
			}
			return
		}
	}
}

func (a *attempt) hasLinks(recipient int) bool {
	return len(a.entry.Files) > 0 && len(a.entry.Tokens[recipient]) > 0
}

// send runs a transaction. It settles the recipients who were taken, and notes
// the others in a.failures.
func (a *attempt) send(recipients []int, form queue.Form) {
	if len(recipients) == 0 || a.schedule.stopped() {
		return
	}
	env := a.entry.Envelope.Envelope
	env.Recipients = nil
	for _, i := range recipients {
		env.Recipients = append(env.Recipients, a.entry.Recipients[i])
	}
	msg := esmtp.Message{Binary: a.entry.Layout.Binary, Write: a.writeBulk}
	if form == queue.Links {
		msg.Write = func(w io.Writer) error { return a.writeBase(w, recipients[0]) }
	} else {
		env.Size = a.entry.Layout.BulkSize()
	}

	var taken, overflow []int
	for n, err := range a.conn.send(a.job.message.ctx, env, msg) {
		i := recipients[n]
		if a.failures[i] = err; err == nil {
			delete(a.failures, i)
			taken = append(taken, i)
		} else if tooManyRecipients(err) {
			overflow = append(overflow, i)
		}
	}
	if len(taken) > 0 {
		a.settleDelivered(taken, form)
		a.send(overflow, form)
	}
}

// tooManyRecipients spots a server's limit for one transaction (RFC 5321 §4.5.3.1.10).
func tooManyRecipients(err error) bool {
	reply, ok := errors.AsType[*esmtp.Error](err)
	return ok && reply.Command == "RCPT" && (reply.Code == 452 || reply.Code == 552) &&
		slices.Contains([]string{"", "4.5.3", "5.5.3"}, reply.Status)
}

func (a *attempt) writeBulk(w io.Writer) error {
	return a.entry.Layout.WriteBulk(w, a.entry.Skeleton, func(index int) (io.ReadCloser, error) {
		return a.store.OpenSending(a.entry.Files[index].Sending)
	})
}

func (a *attempt) writeBase(w io.Writer, recipient int) error {
	links := make([]rewrite.Link, len(a.entry.Files))
	for i, f := range a.entry.Files {
		url := a.cfg.PublicURL.Link(string(a.entry.Tokens[recipient][i]))
		links[i] = rewrite.Link{URL: url, Name: f.Name, Type: f.Type, Size: f.Size, Expires: a.entry.Expires}
	}
	return a.entry.Layout.WriteBase(w, a.entry.Skeleton, links)
}
