package mta

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"time"

	"cmmail/crypto"
	"cmmail/forward"
	"cmmail/internal/app/config"
	"cmmail/internal/mail/queue"
	"cmmail/storage"
)

// intent knows of an attached message only once the message has been split.
func (in *intake) intent() forward.Intent {
	h, layout := in.message.Header, in.envelope.Layout
	return forward.Intent{Subject: h.Text("Subject"), InReplyTo: h.Get("In-Reply-To") != "", HasMessage: layout != nil && layout.HasMessage()}
}

// mayQuote reports whether a message may be a reply with quotes, as far as its header tells.
// In a forward, a marked passage is only passed on.
func (in *intake) mayQuote() bool {
	return in.forwarding != nil && in.forwarding.Mode == forward.Auto && !in.intent().IsForward()
}

// pending returns what is left to do about a message that has been split.
func (in *intake) pending() *queue.Pending {
	layout := in.envelope.Layout
	p := &queue.Pending{Policy: forward.Policy{Mode: forward.Unreliable}, Presents: layout.Pieces != nil && (in.envelope.Form != queue.Bulk || in.envelope.Privacy != nil)}
	if in.forwarding != nil {
		if p.Quotes = layout.Marked != nil && layout.Media() > 0; in.forwarding.Mode != forward.Auto || in.intent().IsForward() {
			p.Policy = *in.forwarding
		}
	}
	if p.Mode == forward.Unreliable && !p.Quotes && !p.Presents {
		return nil
	}
	return p
}

// A revision is what becomes of the links and the SMIL in one queued message.
type revision struct {
	*MTA
	entry    *queue.Entry
	changed  bool
	gains    []gain
	troubles []string // for the sender
	// cutOff says that the store was down for some of the work, which is then done again.
	cutOff bool
}

// A gain is a file that a message did not come with.
type gain struct {
	storage.File
	role queue.File // what the entry is to say of it, besides what the file does
}

// prepareWhenReady waits out an outage of the store, which must not cost a message its quotes
// or its copies. One that lasts until it is time to give up does.
func (m *MTA) prepareWhenReady(ctx context.Context, id string, env *queue.Envelope) *queue.Envelope {
	for {
		mayWait := time.Since(env.Arrived) < m.cfg.Delivery.GiveUp.Std()
		if m.store.Ready() == nil || !mayWait {
			if prepared, again := m.prepare(ctx, id, env, mayWait); !again {
				return prepared
			}
		}
		select {
		case <-ctx.Done():
			return env
		case <-time.After(2 * time.Second):
		}
	}
}

// note remembers if the store was the cause of a failure.
func (r *revision) note(err error) {
	r.cutOff = r.cutOff || errors.Is(err, storage.ErrUnavailable)
}

// trouble notes something for the sender. err is its cause.
func (r *revision) trouble(err error, format string, args ...any) {
	r.note(err)
	r.troubles = append(r.troubles, fmt.Sprintf(format, args...))
}

// prepare turns a message's marked passages into a reply, its forwarded links into files of
// its own (thesis §3.9), and its SMIL into a presentation. It returns the envelope to deliver
// by. Whatever fails, the message goes as it was written, unless it must not go at all: the
// envelope then says so, or is nil.
func (m *MTA) prepare(ctx context.Context, id string, env *queue.Envelope, mayWait bool) (_ *queue.Envelope, again bool) {
	entry, err := m.queue.Open(id)
	if err != nil {
		return env, false // delivery reports it
	}
	defer entry.Close()
	r := &revision{MTA: m, entry: entry}
	defer func() {
		for _, file := range r.gains {
			file.Discard()
		}
	}()
	mentions, err := entry.Layout.LinkMatches(entry.Skeleton)
	fetching, cancel := context.WithTimeout(ctx, config.CopyTimeout)
	defer cancel()
	if entry.Pending.Quotes {
		mentions = r.quote(fetching, mentions)
	}
	if entry.Refusal == "" {
		r.forward(fetching, mentions)
	}
	if entry.Pending.Presents && !r.changed {
		r.present(ctx)
	}
	if mayWait && (r.cutOff || m.store.Ready() != nil) {
		return nil, true
	} else if ctx.Err() != nil || (err == nil && !r.changed && len(r.gains)+len(r.troubles) == 0) {
		return env, false
	}
	if err == nil {
		err = r.commit()
	}
	switch {
	case mayWait && errors.Is(err, storage.ErrUnavailable):
		return nil, true
	case err != nil && entry.Refusal != "":
		m.log.Error("cannot note that a message must not be sent; will try again at the next start", "id", id, "error", err)
		return nil, false
	case err != nil:
		m.log.Error("cannot act on the links in a message; it goes as it is", "id", id, "error", err)
		r.troubles = append(r.troubles, "The server failed at its links, and passed them on as they were.")
	default:
		env = &entry.Envelope
		m.withdrawUnused(entry, indexes(len(env.Recipients)))
	}
	r.tell()
	return env, false
}

// commit stores the gains, and replaces the queue entry by one that has them.
func (r *revision) commit() error {
	draft, err := r.queue.Revise(r.entry)
	if errors.Is(err, fs.ErrExist) { // of an earlier try, which the store has yet to undo
		return fmt.Errorf("%w: the store %w", err, storage.ErrUnavailable)
	} else if err != nil {
		return err
	}
	if r.entry.Pending = nil; len(r.gains) > 0 {
		err = r.storeGains(draft)
	}
	if err == nil {
		err = draft.Commit(&r.entry.Envelope)
	}
	if err != nil {
		r.undo(draft, true)
	}
	return err
}

// storeGains gives every recipient links to the gains, or else none of them.
func (r *revision) storeGains(draft *queue.Draft) error {
	env := &r.entry.Envelope
	h, err := env.Layout.Header(r.entry.Skeleton)
	if err = cmp.Or(err, draft.Announce()); err != nil {
		return err
	}
	batch := newBatch(h, env, storage.Batch{Holder: draft.ID, Shares: r.shares(env)})
	for _, g := range r.gains {
		batch.Files = append(batch.Files, g.File)
	}
	for i := range batch.Shares {
		for _, covered := range slices.Compact(slices.Sorted(slices.Values(r.gains[len(r.gains)-1].role.Covers))) {
			batch.Shares[i].Quota += env.Files[covered].Size // which goes when the mail has left
		}
	}
	// Whoever had no room for the message's own files has no links, and so can gain none.
	full := slices.ContainsFunc(env.Tokens, func(tokens []crypto.Token) bool { return len(tokens) == 0 })
	var grants []storage.Grant
	if !full {
		if grants, err = r.store.Commit(batch); err != nil {
			return err
		}
	}
	if full || slices.ContainsFunc(grants, func(g storage.Grant) bool { return g.Full != nil }) {
		if r.log.Warn("no room for what a message would gain", "id", r.entry.ID); !r.gains[0].role.Presents {
			r.troubles = append(r.troubles, "There is no room in your quota for copies of its media.\nIts links went as they were, and work only as long as their senders keep them.")
		}
		return r.store.Abort(draft.ID)
	}
	sendings := deal(env, batch.Shares, grants)
	for i, g := range r.gains {
		g.role.Sending, g.role.Name, g.role.Type, g.role.Size = sendings[i], g.Name, g.Type, g.Size()
		env.Files = append(env.Files, g.role)
	}
	r.log.Info("gained media", "id", r.entry.ID, "files", len(r.gains))
	return nil
}

func (r *revision) tell() {
	if len(r.troubles) == 0 || r.entry.Owner == "" {
		return
	}
	h, _ := r.entry.Layout.Header(r.entry.Skeleton) // the notice can do without a subject
	text := fmt.Sprintf("Your mail %q is on its way, but not quite as you asked.", h.Text("Subject"))
	for _, trouble := range r.troubles {
		text += "\n\n" + trouble
	}
	if err := r.Tell(r.entry.Owner, "A link was passed on without a copy", text); err != nil {
		r.log.Error("cannot tell a sender about their links", "id", r.entry.ID, "error", err)
	}
}
