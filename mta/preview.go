package mta

import (
	"context"
	"slices"
	"time"

	"cmmail/crypto"
	"cmmail/internal/mail/queue"
	"cmmail/internal/mail/rewrite"
	"cmmail/internal/media/rendition"
	"cmmail/storage"
)

// previewWait is how long new mail may wait for its posters. With the delivery that
// follows, it stays under a second.
const previewWait = 900 * time.Millisecond

func wantsPreviews(env *queue.Envelope) bool {
	return len(env.Files) > 0 && env.Form != queue.Bulk && env.Layout.HasHTML()
}

// awaitPreviews goes by the first recipient who gets links. Whatever fails, the mail goes without.
func (m *MTA) awaitPreviews(ctx context.Context, env *queue.Envelope) {
	first := slices.IndexFunc(env.Tokens, func(tokens []crypto.Token) bool { return len(tokens) > 0 })
	if first < 0 || env.PrivacyOf(first) != storage.ForAnyone || !wantsPreviews(env) {
		return
	}
	ctx, cancel := context.WithTimeout(ctx, previewWait)
	defer cancel()
	for _, token := range env.Tokens[first] {
		if link, err := m.store.Resolve(token); err == nil && ctx.Err() == nil && !link.Sending.IsReply() {
			_, _ = m.library.Await(ctx, link, rendition.Mailing, func(set *rendition.Set) bool { return set.Examined() || set.Poster.Size > 0 })
		}
	}
}

// addPreviews gives links the durations and posters that exist by now. The posters
// that would make the mail too large are left out.
func (a *attempt) addPreviews(links []rewrite.Link, tokens []crypto.Token) {
	if !a.entry.Layout.HasHTML() {
		return
	}
	room := rewrite.PosterRoom(len(links) - len(a.entry.Files[len(links)-1].Covers))
	if limit, known := a.hopLimits.Load(a.job.destination); known && limit.(int64) > 0 && limit.(int64) < a.entry.Layout.BaseSize()+2*room {
		room = 0
	}
	for i, token := range tokens {
		link, err := a.store.Resolve(token)
		if err != nil || link.Ended != "" {
			continue
		}
		links[i].Duration = link.Media.Duration
		set, err := a.library.Own(link)
		if err != nil {
			continue
		}
		if set.Examined() && !link.Sending.IsReply() {
			links[i].Duration = time.Duration(set.Duration * float64(time.Second))
		}
		if size := set.Poster.Size; size > 0 && size <= room {
			if poster, err := a.library.Read(link, set.Poster); err == nil {
				links[i].Poster, room = poster, room-size
			}
		}
	}
}
