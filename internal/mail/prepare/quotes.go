package prepare

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"cmmail/internal/mail/queue"
	"cmmail/internal/mail/quote"
	"cmmail/internal/mail/refusal"
	"cmmail/internal/mail/rewrite"
	"cmmail/internal/network/safehttp"
	"cmmail/reply"
	"cmmail/storage"
)

// markedPassages returns the different passages that the sender has marked in their own text.
func markedPassages(links []rewrite.LinkMatch) []rewrite.LinkMatch {
	var marked []rewrite.LinkMatch
	for _, link := range links {
		isSame := func(other rewrite.LinkMatch) bool {
			return other.URL == link.URL && other.Begin == link.Begin && other.End == link.End
		}
		isMarked := link.Own && !link.Quoted && link.End > 0
		if isMarked && len(marked) < maxLookups && !slices.ContainsFunc(marked, isSame) {
			marked = append(marked, link)
		}
	}
	return marked
}

// recordingFor returns which recording answers a passage. With as many passages as recordings,
// each has its own. Otherwise the first recording answers all.
func recordingFor(passage, passages, recordings int) int {
	if passages == recordings {
		return passage
	}
	return 0
}

// recordingsOf returns the indexes of a message's files that are media.
func recordingsOf(env *queue.Envelope) []int {
	var recordings []int
	for file := range env.Files {
		if !env.IsDownload(file) {
			recordings = append(recordings, file)
		}
	}
	return recordings
}

// insistOnLinks is for a message with a reply, because bulk cannot refer to anything.
func insistOnLinks(env *queue.Envelope) {
	env.Form = queue.Links
	for i := range env.Decisions {
		env.Decisions[i].Bulk = false
	}
}

// quotePassages makes replies of the message's recordings, and returns the links that it has not used.
func (r *revision) quotePassages(ctx context.Context, links []rewrite.LinkMatch) []rewrite.LinkMatch {
	marked := markedPassages(links)
	files := r.entry.Files
	recordings := recordingsOf(&r.entry.Envelope)
	if len(recordings) == 0 {
		return links
	}
	inserts := make([][]reply.Insert, len(files))
	urls := make([][]string, len(files))
	for n, passage := range marked {
		clips, err := r.clipsOf(ctx, passage)
		if refused, ok := errors.AsType[*refusal.Error](err); ok {
			r.entry.Refusal = refused.Text
			r.changed = true
			r.warnings = nil
			return nil
		}
		if err != nil {
			r.noteFailure(err)
			r.warn("The passage at %s could not be quoted: %v.\n"+
				"Your recording went without it, and the link as you wrote it.", safehttp.Host(passage.URL), err)
			continue
		}
		i := recordings[recordingFor(n, len(marked), len(recordings))]
		inserts[i] = append(inserts[i], reply.Insert{Clips: clips})
		urls[i] = append(urls[i], passage.URL)
	}

	for i := range files {
		if inserts[i] == nil || ctx.Err() != nil {
			continue
		}
		if err := r.makeReply(i, inserts[i]); err != nil {
			r.noteFailure(err)
			r.warn("%s went without its quotes: %v.", files[i].Name, err)
			continue
		}
		files[i].Replaces = urls[i]
		insistOnLinks(&r.entry.Envelope)
		r.changed = true
		links = slices.DeleteFunc(links, func(link rewrite.LinkMatch) bool {
			return slices.Contains(urls[i], link.URL)
		})
	}
	return links
}

func (r *revision) makeReply(file int, inserts []reply.Insert) error {
	clips, err := reply.Sequence(inserts)
	if err != nil {
		return err
	}
	if !slices.ContainsFunc(r.entry.Everyone(), r.entry.HasLinks) {
		return errors.New("your quota is full")
	}
	return quote.MakeReply(r.preparer.Store, &r.entry.Envelope, file, clips)
}

// clipsOf returns the clips of a passage. Its errors are in words for the sender.
func (r *revision) clipsOf(ctx context.Context, passage rewrite.LinkMatch) ([]storage.Clip, error) {
	facts, err := r.preparer.Source.Inspect(ctx, passage.URL)
	if err != nil {
		return nil, err
	}
	if err := quote.CheckPrivacy(&r.entry.Envelope, facts.Privacy(), facts.Local); err != nil {
		return nil, err
	}

	if facts.IsDownload() {
		return nil, errors.New("it is not audio or video")
	}

	if facts.Local == nil {
		remote := storage.Clip{URL: passage.URL, Author: cmp.Or(facts.From, safehttp.Host(passage.URL))}
		if !facts.IsFile() {
			remote.Whole = facts.Duration
		}
		whole := reply.Placed{Clip: remote, End: cmp.Or(facts.Duration, passage.End)}
		return reply.Quote(nil, []reply.Placed{whole}, passage.Begin, passage.End)
	}

	clips, err := quote.Clips(ctx, r.preparer.Library, facts.Local, passage.Begin, passage.End)
	if err != nil {
		return nil, err
	}
	// This reply may go to anyone, so its quotes must end when the quoted link is revoked.
	for i := range clips {
		clips[i].EndsWith = append(slices.Clone(clips[i].EndsWith), facts.Local.ID())
	}
	return clips, nil
}
