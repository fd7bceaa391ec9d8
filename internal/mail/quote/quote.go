// Package quote turns a queued recording into a reply that quotes other media by reference.
//
// It serves both ways of replying: on a link's page, and by a mail that marks a passage of a link.
package quote

import (
	"context"
	"errors"
	"slices"
	"time"

	"cmmail/internal/mail/address"
	"cmmail/internal/mail/queue"
	"cmmail/internal/mail/refusal"
	"cmmail/internal/media/rendition"
	"cmmail/reply"
	"cmmail/storage"
)

// examineWait is how long a quote waits for the transcoder to find the length of what it quotes.
const examineWait = 30 * time.Second

// CheckPrivacy refuses a message that would reveal what it quotes. quoted is the privacy of that,
// and link is nil if it belongs to another system.
func CheckPrivacy(env *queue.Envelope, quoted storage.Privacy, link *storage.Link) error {
	if quoted == storage.ForAnyone {
		return nil
	}
	// Otherwise anyone who was passed such a link could mail themselves all of it.
	if quoted == storage.ForRecipient && !isSenderOrRecipient(env.Owner, link) {
		return refusal.Errorf(refusal.Privacy, "The message was not sent, because it quotes a link that is "+
			"for its recipient alone. Reply on that link's page")
	}
	for i := range env.Recipients {
		decision := env.DecisionFor(i)
		// A refusal would tell of a hidden recipient. A sealed one gets the reply without these quotes.
		if decision.Hidden && (decision.Keeps() || decision.Privacy == storage.Sealed) {
			continue
		}
		if decision.Privacy != quoted {
			return refusal.Errorf(refusal.Privacy, "The message was not sent, because it quotes a link that has "+
				"CM-Access: %s. Give it that header too", quoted)
		}
	}
	return nil
}

func isSenderOrRecipient(owner string, link *storage.Link) bool {
	return link != nil && (owner == link.Sending.Owner || owner == address.Owner(link.Recipient))
}

// Clips returns the clips of a passage of what one of our links plays. from and to are in seconds.
// Its errors are in words for the sender, unless the store is unavailable.
func Clips(
	ctx context.Context, library *rendition.Library, link *storage.Link, from, to float64,
) ([]storage.Clip, error) {
	ctx, cancel := context.WithTimeout(ctx, examineWait)
	defer cancel()
	set, err := library.Await(ctx, link, rendition.Waiting, (*rendition.Set).Examined)
	if errors.Is(err, storage.ErrUnavailable) {
		return nil, err
	}
	if err != nil {
		return nil, errors.New("it has not been converted for streaming")
	}

	if set.Passages == nil {
		whole := reply.Placed{Clip: storage.Clip{Author: link.Sending.From}, End: set.Duration}
		return reply.Quote(link, []reply.Placed{whole}, from, to)
	}
	// The link is itself a reply, so the quote refers to what that one is made of.
	var timeline []reply.Placed
	for _, passage := range set.Passages {
		timeline = append(timeline, reply.Placed{Clip: passage.Clip, Start: passage.Start, End: passage.End})
	}
	return reply.Quote(link, timeline, from, to)
}

// MakeReply gives clips to one of a message's files. The file has a sending for each different
// decision about the recipients, and each of those gets them.
func MakeReply(store *storage.Store, env *queue.Envelope, file int, clips []storage.Clip) error {
	done := map[string]bool{}
	for i, tokens := range env.Tokens {
		if file >= len(tokens) || tokens[file] == "" {
			continue
		}
		if env.DecisionFor(i).Hidden && !mayQuote(env.PrivacyOf(i), clips) {
			continue
		}
		link, err := store.Resolve(tokens[file])
		if err != nil {
			return err
		}
		if link.Ended != "" || done[link.Sending.ID] {
			continue
		}
		if err := store.MakeReply(link, clips); err != nil {
			return err
		}
		done[link.Sending.ID] = true
	}
	return nil
}

// mayQuote reports whether a reply has the privacy of all private media in its clips.
func mayQuote(privacy storage.Privacy, clips []storage.Clip) bool {
	return !slices.ContainsFunc(clips, func(clip storage.Clip) bool {
		isPrivate := clip.Link != nil && clip.Link.Sending.Privacy != storage.ForAnyone
		return isPrivate && clip.Link.Sending.Privacy != privacy
	})
}
