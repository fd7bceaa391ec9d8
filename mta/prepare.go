package mta

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"cmmail/crypto"
	"cmmail/forward"
	"cmmail/internal/queue"
	"cmmail/internal/rewrite"
	"cmmail/internal/rules"
	"cmmail/reply"
	"cmmail/storage"
)

// maxActedOn bounds the requests that one mail can cause.
const maxActedOn = 20

// mayQuote reports whether a message may be a reply with quotes, as far as its header tells.
// In a forward, a marked passage is only passed on.
func (in *intake) mayQuote() bool {
	h := in.message.Header
	return in.forwarding != nil && in.forwarding.Mode == forward.Auto &&
		!forward.Intent{Subject: h.Text("Subject"), InReplyTo: h.Get("In-Reply-To") != ""}.IsForward()
}

// pending returns what is left to do about the links in a message that has been split.
func (in *intake) pending() *queue.Pending {
	if in.forwarding == nil {
		return nil
	}
	h, layout := in.message.Header, in.envelope.Layout
	p := &queue.Pending{Policy: *in.forwarding, Quotes: in.mayQuote() && layout.Media() > 0}
	intent := forward.Intent{Subject: h.Text("Subject"), InReplyTo: h.Get("In-Reply-To") != "", HasMessage: layout.HasMessage()}
	if p.Mode == forward.Auto && !intent.IsForward() {
		p.Mode = forward.Unreliable
	}
	if p.Mode == forward.Unreliable && !p.Quotes {
		return nil
	}
	return p
}

// A revision is what becomes of the links in one queued message.
type revision struct {
	*MTA
	entry    *queue.Entry
	changed  bool
	copies   []storage.File
	replaces [][]string // for each copy
	troubles []string   // for the sender
}

// prepare turns a message's marked passages into a reply, and its forwarded links into
// files of its own (thesis §3.9). It returns the envelope to deliver by. Whatever fails,
// the message goes as it was written, and its sender is told.
func (m *MTA) prepare(ctx context.Context, id string, env *queue.Envelope) *queue.Envelope {
	entry, err := m.queue.Open(id)
	if err != nil {
		return env // delivery reports it
	}
	defer entry.Close()
	r := &revision{MTA: m, entry: entry}
	defer func() {
		for _, file := range r.copies {
			file.Discard()
		}
	}()
	mentions, err := entry.Layout.Mentions(entry.Skeleton)
	fetching, cancel := context.WithTimeout(ctx, m.cfg.Forward.Timeout.Std())
	defer cancel()
	if entry.Pending.Quotes {
		mentions = r.quote(fetching, mentions)
	}
	r.forward(fetching, mentions)
	if ctx.Err() != nil || (err == nil && !r.changed && len(r.copies)+len(r.troubles) == 0) {
		return env
	}
	if err == nil {
		err = r.commit()
	}
	if err != nil {
		m.log.Error("cannot act on the links in a message; it goes as it is", "id", id, "error", err)
		r.troubles = append(r.troubles, "The server failed at its links, and passed them on as they were.")
	} else {
		env = &entry.Envelope
	}
	r.tell()
	return env
}

// quote makes a reply of the recordings, and returns the mentions that it has not used.
// With as many passages as recordings each gets its own, and else the first gets all.
func (r *revision) quote(ctx context.Context, mentions []rewrite.Mention) []rewrite.Mention {
	var marked []rewrite.Mention
	for _, m := range mentions {
		same := func(o rewrite.Mention) bool { return o.URL == m.URL && o.Begin == m.Begin && o.End == m.End }
		if m.Own && !m.Quoted && m.End > 0 && len(marked) < maxActedOn && !slices.ContainsFunc(marked, same) {
			marked = append(marked, m)
		}
	}
	files := r.entry.Files
	inserts, urls := make([][]reply.Insert, len(files)), make([][]string, len(files))
	for i, m := range marked {
		if len(marked) != len(files) {
			i = 0
		}
		if clips, err := r.passage(ctx, m); err != nil {
			r.troubles = append(r.troubles, fmt.Sprintf("The passage at %s could not be quoted: %v.\nYour recording went without it, and the link as you wrote it.", forward.Host(m.URL), err))
		} else {
			inserts[i], urls[i] = append(inserts[i], reply.Insert{Clips: clips}), append(urls[i], m.URL)
		}
	}
	for i := range files {
		if inserts[i] == nil || ctx.Err() != nil {
			continue
		}
		clips, err := reply.Sequence(inserts[i])
		if err == nil {
			err = r.store.MakeReply(files[i].Sending, clips)
		}
		if err != nil || len(r.entry.Tokens[0]) == 0 {
			r.troubles = append(r.troubles, fmt.Sprintf("%s went without its quotes: %v.", files[i].Name, cmp.Or(err, errors.New("your quota is full"))))
			continue
		}
		files[i].Replaces, r.entry.Form, r.changed = urls[i], queue.Links, true // bulk cannot refer to anything
		mentions = slices.DeleteFunc(mentions, func(m rewrite.Mention) bool { return slices.Contains(urls[i], m.URL) })
	}
	return mentions
}

func (r *revision) passage(ctx context.Context, m rewrite.Mention) ([]storage.Clip, error) {
	facts, err := r.source.Inspect(ctx, m.URL)
	if err != nil {
		return nil, err
	}
	if facts.Local != nil {
		// This reply may go to anyone, so it must not be a way round revoking the link.
		clips, err := r.quoteOf(ctx, facts.Local, m.Begin, m.End)
		for i := range clips {
			clips[i].EndsWith = append(slices.Clone(clips[i].EndsWith), facts.Local.ID())
		}
		return clips, err
	}
	whole := storage.Clip{URL: m.URL, Author: cmp.Or(facts.From, forward.Host(m.URL))}
	if !facts.IsFile() {
		whole.Whole = facts.Duration
	}
	return reply.Quote(nil, []reply.Placed{{Clip: whole, End: cmp.Or(facts.Duration, m.End)}}, m.Begin, m.End)
}

// forward copies the media of the links that the message's policy picks.
func (r *revision) forward(ctx context.Context, mentions []rewrite.Mention) {
	var seen []string
	for _, m := range mentions {
		if r.entry.Pending.Mode == forward.Unreliable || slices.Contains(seen, m.URL) {
			continue
		}
		if seen = append(seen, m.URL); len(seen) > maxActedOn {
			r.troubles = append(r.troubles, fmt.Sprintf("Only its first %d links were looked at. The others went as they were.", maxActedOn))
			return
		}
		if err := r.copy(ctx, m.URL); err != nil {
			r.troubles = append(r.troubles, fmt.Sprintf("The media of a link to %s could not be copied: %v.\n"+
				"That link went as it was, and works only as long as its sender keeps it.", forward.Host(m.URL), err))
		}
	}
}

func (r *revision) copy(ctx context.Context, url string) error {
	facts, err := r.source.Inspect(ctx, url)
	if err != nil || !facts.IsFile() || !r.entry.Pending.Copies(facts.Expires, time.Now()) {
		return err
	}
	// A message and one attached to it may have different links to one file.
	if i := slices.IndexFunc(r.copies, func(f storage.File) bool { return f.Sum() == facts.SHA256 }); i >= 0 {
		r.replaces[i] = append(r.replaces[i], url)
		return nil
	}
	if quota := rules.Quota(r.cfg, storage.Account{Owner: r.entry.Owner}); facts.Size > quota {
		return errors.New("it is larger than your whole quota")
	}
	file, err := r.source.Copy(ctx, facts)
	if err == nil {
		r.copies, r.replaces = append(r.copies, file), append(r.replaces, []string{url})
	}
	return err
}

// commit stores the copies, and replaces the queue entry by one that has them.
func (r *revision) commit() error {
	draft, err := r.queue.Revise(r.entry)
	if err != nil {
		return err
	}
	if r.entry.Pending = nil; len(r.copies) > 0 {
		err = r.storeCopies(draft)
	}
	if err == nil {
		err = draft.Commit(&r.entry.Envelope)
	}
	if err != nil && r.store.Abort(draft.ID) != nil {
		draft.Abandon()
	} else if err != nil {
		draft.Discard()
	}
	return err
}

func (r *revision) storeCopies(draft *queue.Draft) error {
	env := &r.entry.Envelope
	h, err := env.Layout.Header(r.entry.Skeleton)
	if err = cmp.Or(err, draft.Announce()); err != nil {
		return err
	}
	share := r.newShare(storage.Account{Owner: env.Owner}, rules.Promise(r.cfg, env.Arrived, env.Expires))
	share.Expires = env.Expires
	for _, rcpt := range env.Recipients {
		share.Recipients = append(share.Recipients, rcpt.Address)
		share.Keepers = append(share.Keepers, r.keeperOf(env, rcpt.Address, false)...)
	}
	batch := newBatch(h, env, storage.Batch{Holder: draft.ID, Files: r.copies, Shares: []storage.Share{share}})
	// Bulk that did not fit the quota has no links, and so can gain none.
	full := len(env.Files) > 0 && len(env.Tokens[0]) == 0
	var grants []storage.Grant
	if !full {
		if grants, err = r.store.Commit(batch); err != nil {
			return err
		}
	}
	if full || grants[0].Full != nil {
		r.troubles = append(r.troubles, "There is no room in your quota for copies of its media.\nIts links went as they were, and work only as long as their senders keep them.")
		return nil
	}
	if len(env.Files) == 0 {
		env.Tokens = make([][]crypto.Token, len(env.Recipients))
	}
	for i, tokens := range grants[0].Tokens {
		env.Tokens[i] = append(env.Tokens[i], tokens...)
	}
	for i, file := range r.copies {
		env.Files = append(env.Files, queue.File{Sending: grants[0].Sendings[i], Name: file.Name, Type: file.Type, Size: file.Size(), Replaces: r.replaces[i]})
	}
	r.log.Info("took over forwarded media", "id", r.entry.ID, "files", len(r.copies))
	return nil
}

func (r *revision) tell() {
	if len(r.troubles) == 0 {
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
