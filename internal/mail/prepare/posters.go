package prepare

import (
	"context"
	"slices"
	"time"

	"cmmail/crypto"
	"cmmail/internal/mail/queue"
	"cmmail/internal/media/rendition"
	"cmmail/storage"
)

// posterWait is how long new mail may wait for its posters. With the delivery that follows, it
// stays under a second.
const posterWait = 900 * time.Millisecond

// WantsPosters reports whether a message can show posters with its links.
func WantsPosters(env *queue.Envelope) bool {
	return len(env.Files) > 0 && env.Form != queue.Bulk && env.Layout.HasHTML()
}

// AwaitPosters asks for a message's posters, and waits a moment for them. Whatever fails, the mail
// goes without.
func (p *Preparer) AwaitPosters(ctx context.Context, env *queue.Envelope) {
	// Any recipient's links lead to the same media.
	first := slices.IndexFunc(env.Tokens, func(tokens []crypto.Token) bool { return len(tokens) > 0 })
	if first < 0 || env.PrivacyOf(first) != storage.ForAnyone || !WantsPosters(env) {
		return
	}
	ctx, cancel := context.WithTimeout(ctx, posterWait)
	defer cancel()
	isReady := func(set *rendition.Set) bool { return set.Examined() || set.Poster.Size > 0 }
	for _, token := range env.Tokens[first] {
		link, err := p.Store.Resolve(token)
		if err != nil || ctx.Err() != nil || link.Sending.IsReply() {
			continue
		}
		_, _ = p.Library.Await(ctx, link, rendition.Mailing, isReady)
	}
}
