package prepare

import (
	"context"
	"slices"
	"time"

	"cmmail/internal/mail/queue"
	"cmmail/internal/media/rendition"
)

// posterWait is how long new mail may wait for its posters. With the delivery that follows, it
// stays under a second.
const posterWait = 900 * time.Millisecond

// WantsPosters reports whether a message can show posters with its links.
func WantsPosters(env *queue.Envelope) bool {
	return len(env.Files) > 0 && env.Layout.HasHTML() && slices.ContainsFunc(env.Everyone(), env.MayShowPosters)
}

// AwaitPosters asks for a message's posters, and waits a moment for them. Whatever fails, the mail
// goes without.
func (p *Preparer) AwaitPosters(ctx context.Context, env *queue.Envelope) {
	if !WantsPosters(env) {
		return
	}
	ctx, cancel := context.WithTimeout(ctx, posterWait)
	defer cancel()
	isReady := func(set *rendition.Set) bool { return set.Examined() || set.Poster.Size > 0 }
	recipients := slices.DeleteFunc(env.Everyone(), func(i int) bool { return !env.MayShowPosters(i) })
	for file := range env.Files {
		// Any recipient's link to a file leads to the same media.
		first := slices.IndexFunc(recipients, func(i int) bool { return env.TokenFor(i, file) != "" })
		if first < 0 || env.IsDownload(file) || env.Covered(file) {
			continue
		}
		link, err := p.Store.Resolve(env.TokenFor(recipients[first], file))
		if err != nil || ctx.Err() != nil || link.Sending.IsReply() {
			continue
		}
		_, _ = p.Library.Await(ctx, link, rendition.Mailing, isReady)
	}
}
