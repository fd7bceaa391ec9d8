package mta

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"cmmail/esmtp"
	"cmmail/forward"
	"cmmail/internal/account/policy"
	"cmmail/internal/mail/queue"
	"cmmail/internal/mail/rewrite"
	"cmmail/internal/network/safehttp"
	"cmmail/reply"
	"cmmail/storage"
)

// maxActedOn bounds the requests that one mail can cause.
const maxActedOn = 20

// quote makes a reply of the recordings, and returns the mentions that it has not used.
// With as many passages as recordings each gets its own, and else the first gets all.
func (r *revision) quote(ctx context.Context, mentions []rewrite.LinkMatch) []rewrite.LinkMatch {
	var marked []rewrite.LinkMatch
	for _, m := range mentions {
		same := func(o rewrite.LinkMatch) bool { return o.URL == m.URL && o.Begin == m.Begin && o.End == m.End }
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
		clips, err := r.passage(ctx, m)
		if refusal, is := errors.AsType[*esmtp.Error](err); is {
			r.entry.Refusal, r.changed, r.troubles = refusal.Text, true, nil
			return nil
		} else if err != nil {
			r.trouble(err, "The passage at %s could not be quoted: %v.\nYour recording went without it, and the link as you wrote it.", safehttp.Host(m.URL), err)
		} else {
			inserts[i], urls[i] = append(inserts[i], reply.Insert{Clips: clips}), append(urls[i], m.URL)
		}
	}
	for i := range files {
		if inserts[i] == nil || ctx.Err() != nil {
			continue
		}
		clips, err := reply.Sequence(inserts[i])
		if err == nil && len(r.entry.Tokens[0]) == 0 {
			err = errors.New("your quota is full")
		} else if err == nil {
			err = r.makeReply(&r.entry.Envelope, i, clips)
		}
		if err != nil {
			r.trouble(err, "%s went without its quotes: %v.", files[i].Name, err)
			continue
		}
		files[i].Replaces, r.entry.Form, r.changed = urls[i], queue.Links, true // bulk cannot refer to anything
		mentions = slices.DeleteFunc(mentions, func(m rewrite.LinkMatch) bool { return slices.Contains(urls[i], m.URL) })
	}
	return mentions
}

// makeReply gives clips to each sending of one of a message's files.
func (m *MTA) makeReply(env *queue.Envelope, file int, clips []storage.Clip) error {
	done := map[storage.Privacy]bool{}
	for i, tokens := range env.Tokens {
		if done[env.PrivacyOf(i)] {
			continue
		}
		link, err := m.store.Resolve(tokens[file])
		if err == nil && link.Ended == "" {
			done[env.PrivacyOf(i)], err = true, m.store.MakeReply(link, clips)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (r *revision) passage(ctx context.Context, m rewrite.LinkMatch) ([]storage.Clip, error) {
	facts, err := r.source.Inspect(ctx, m.URL)
	if err == nil {
		err = mayQuote(&r.entry.Envelope, facts.Privacy(), facts.Local)
	}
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
	whole := storage.Clip{URL: m.URL, Author: cmp.Or(facts.From, safehttp.Host(m.URL))}
	if !facts.IsFile() {
		whole.Whole = facts.Duration
	}
	return reply.Quote(nil, []reply.Placed{{Clip: whole, End: cmp.Or(facts.Duration, m.End)}}, m.Begin, m.End)
}

// forward copies the media of the links that the message's policy picks.
func (r *revision) forward(ctx context.Context, mentions []rewrite.LinkMatch) {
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
			r.trouble(err, "The media of a link to %s could not be copied: %v.\n"+
				"That link went as it was, and works only as long as its sender keeps it.", safehttp.Host(m.URL), err)
		}
	}
}

func (r *revision) copy(ctx context.Context, url string) error {
	facts, err := r.source.Inspect(ctx, url)
	if err != nil || !facts.IsFile() || !r.entry.Pending.Copies(facts.Expires, time.Now()) {
		return err
	}
	// A message and one attached to it may have different links to one file.
	if i := slices.IndexFunc(r.gains, func(g gain) bool { return g.Sum() == facts.SHA256 }); i >= 0 && facts.Privacy() == storage.ForAnyone {
		r.gains[i].role.Replaces = append(r.gains[i].role.Replaces, url)
		return nil
	}
	if quota := policy.Quota(r.cfg, storage.Account{Owner: r.entry.Owner}); facts.Size > quota {
		return errors.New("it is larger than your whole quota")
	}
	file, err := r.source.Copy(ctx, facts)
	if err == nil {
		r.gains = append(r.gains, gain{file, queue.File{Replaces: []string{url}}})
	}
	return err
}
