package prepare

import (
	"context"
	"errors"
	"slices"
	"time"

	"cmmail/internal/account/policy"
	"cmmail/internal/mail/queue"
	"cmmail/internal/mail/rewrite"
	"cmmail/internal/network/safehttp"
	"cmmail/storage"
)

// copyLinks copies the media of the links that the message's forwarding policy picks.
func (r *revision) copyLinks(ctx context.Context, links []rewrite.LinkMatch) {
	var seen []string
	for _, link := range links {
		if slices.Contains(seen, link.URL) {
			continue
		}
		if len(seen) == maxLookups {
			r.warn("Only its first %d links were looked at. The others went as they were.", maxLookups)
			return
		}
		seen = append(seen, link.URL)

		if err := r.copyLink(ctx, link.URL); err != nil {
			r.noteFailure(err)
			r.warn("The media of a link to %s could not be copied: %v.\n"+
				"That link went as it was, and works only as long as its sender keeps it.",
				safehttp.Host(link.URL), err)
		}
	}
}

// copyLink's errors are in words for the sender.
func (r *revision) copyLink(ctx context.Context, url string) error {
	facts, err := r.preparer.Source.Inspect(ctx, url)
	if err != nil {
		return err
	}
	if !facts.IsFile() || !r.entry.Pending.Copies(facts.Expires, time.Now()) {
		return nil
	}

	// A message and one attached to it may have different links to one file.
	copied := slices.IndexFunc(r.added, func(added addedFile) bool { return added.file.Sum() == facts.SHA256 })
	if copied >= 0 && facts.Privacy() == storage.ForAnyone {
		r.added[copied].replaces = append(r.added[copied].replaces, url)
		return nil
	}

	if facts.Size > policy.Quota(r.preparer.Config, storage.Account{Owner: r.entry.Owner}) {
		return errors.New("it is larger than your whole quota")
	}
	copyFile := r.preparer.Source.Copy
	if allowsOtherFile(&r.entry.Envelope, facts.Size) {
		copyFile = r.preparer.Source.CopyAnyFile
	}
	file, err := copyFile(ctx, facts)
	if err != nil {
		return err
	}
	r.added = append(r.added, addedFile{file: file, replaces: []string{url}})
	return nil
}

// allowsOtherFile reports whether a file of a size that is not media would become a link for every
// recipient who gets links. A copy is made for all of them or for none.
func allowsOtherFile(env *queue.Envelope, size int64) bool {
	allowed := false
	for recipient := range env.Recipients {
		decision := env.DecisionFor(recipient)
		if decision.Keeps() {
			continue
		}
		if decision.OtherFiles == 0 || size < decision.OtherFiles {
			return false
		}
		allowed = true
	}
	return allowed
}
