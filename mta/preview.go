package mta

import (
	"context"
	"time"

	"cmmail/crypto"
	"cmmail/internal/queue"
	"cmmail/internal/rendition"
	"cmmail/internal/rewrite"
)

// previewWait is how long new mail may wait for its posters. With the delivery that
// follows, it stays under a second.
const previewWait = 900 * time.Millisecond

// awaitPreviews returns what a new message should wait for, or nil.
func (m *MTA) awaitPreviews(env *queue.Envelope) func(context.Context) {
	if len(env.Files) == 0 || env.Form == queue.Bulk || !env.Layout.HasHTML() {
		return nil
	}
	return func(ctx context.Context) {
		ctx, cancel := context.WithTimeout(ctx, previewWait)
		defer cancel()
		for _, tokens := range env.Tokens {
			for _, token := range tokens {
				// Whatever fails here, the mail goes without.
				if link, err := m.store.Resolve(token); err == nil && ctx.Err() == nil {
					_, _ = m.library.Await(ctx, link, rendition.Mailing, (*rendition.Set).Examined)
				}
			}
			if len(tokens) > 0 {
				return
			}
		}
	}
}

// addPreviews gives links the durations and posters that exist by now. The posters
// that would make the mail too large are left out.
func (a *attempt) addPreviews(links []rewrite.Link, tokens []crypto.Token) {
	if !a.entry.Layout.HasHTML() {
		return
	}
	room := rewrite.PosterRoom(len(links))
	if limit, known := a.hopLimits.Load(a.job.destination); known && limit.(int64) > 0 && limit.(int64) < a.entry.Layout.BaseSize()+2*room {
		room = 0
	}
	for i, token := range tokens {
		link, err := a.store.Resolve(token)
		if err != nil {
			continue
		}
		links[i].Duration = link.Media.Duration
		set, err := a.library.Set(link)
		if err != nil || !set.Examined() {
			continue
		}
		links[i].Duration = time.Duration(set.Duration * float64(time.Second))
		if size := set.Poster.Size; size > 0 && size <= room {
			if poster, err := a.library.Read(link, set.Poster); err == nil {
				links[i].Poster, room = poster, room-size
			}
		}
	}
}
