package prepare

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"cmmail/forward"
	"cmmail/internal/app/config"
	"cmmail/internal/mail/queue"
	"cmmail/internal/mail/rewrite"
	"cmmail/internal/mail/spool"
	"cmmail/storage"
)

// maxLookups bounds the requests that one mail can cause.
const maxLookups = 20

// A revision collects the changes to one queued message. They are made in its entry in memory,
// and count only after commit.
type revision struct {
	preparer *Preparer
	entry    *queue.Entry

	changed   bool // apart from the added files
	added     []addedFile
	warnings  []string // for the sender
	metOutage bool     // some step failed because the store was down
}

// An addedFile is one that the message did not come with. The other fields are as in [queue.File].
type addedFile struct {
	file     storage.File
	replaces []string
	presents bool
	covers   []int
}

func (r *revision) discardFiles() {
	for _, added := range r.added {
		added.file.Discard()
	}
}

// noteFailure remembers whether the store was the cause of a failure.
func (r *revision) noteFailure(err error) {
	if errors.Is(err, storage.ErrUnavailable) {
		r.metOutage = true
	}
}

func (r *revision) warn(format string, args ...any) {
	r.warnings = append(r.warnings, fmt.Sprintf(format, args...))
}

// work does what is pending. If the text cannot be searched to its end, it still acts on the links
// that were found, since one of them may forbid sending, and then returns the error.
func (r *revision) work(ctx context.Context) error {
	pending := r.entry.Pending
	forwards := pending.Mode != forward.Unreliable
	var links []rewrite.LinkMatch
	var searchErr error
	if pending.Quotes || forwards {
		links, searchErr = r.entry.Layout.LinkMatches(r.entry.Skeleton)
	}

	fetchCtx, cancel := context.WithTimeout(ctx, config.CopyTimeout)
	defer cancel()
	if pending.Quotes {
		links = r.quotePassages(fetchCtx, links)
	}
	if forwards && r.entry.Refusal == "" {
		r.copyLinks(fetchCtx, links)
	}
	if pending.Presents && !r.changed {
		r.makePresentation(ctx)
	}
	return searchErr
}

// commit stores the added files, and replaces the queue entry by one that has them.
func (r *revision) commit() error {
	draft, err := r.preparer.Spool.Revise(r.entry)
	if err != nil {
		return err
	}
	defer draft.Close()

	r.entry.Pending = nil
	if len(r.added) > 0 {
		if err := r.storeAdded(draft); err != nil {
			return err
		}
	}
	return draft.Commit(&r.entry.Envelope)
}

// storeAdded gives links to the added files to every recipient who may get links, or else to none.
func (r *revision) storeAdded(draft *spool.Draft) error {
	env := &r.entry.Envelope
	// A recipient who had no room for the message's own files gets bulk, and so no links at all.
	if !slices.ContainsFunc(env.Everyone(), env.MayGetLinks) {
		r.warnOfQuota()
		return nil
	}

	header, err := r.entry.Header()
	if err != nil {
		return err
	}
	batch := spool.NewBatch(header, env)
	for _, added := range r.added {
		batch.Files = append(batch.Files, added.file)
	}
	offer := spool.Offer{
		Files:      len(batch.Files),
		Links:      func(int, int) bool { return true },
		MayAttach:  r.mayGoWithoutLinks,
		AddedLater: true,
	}
	batch.Shares = spool.Shares(r.preparer.Config, env, offer)
	for i := range batch.Shares {
		if batch.Shares[i].Quota > 0 {
			batch.Shares[i].Quota += r.coveredSize()
		}
	}

	first := len(env.Files)
	_, err = draft.AddFiles(env, batch, offer.MayAttach)
	if _, isFull := errors.AsType[*storage.Shortage](err); isFull {
		r.warnOfQuota()
		return nil
	}
	if err != nil {
		return err
	}
	for i, added := range r.added {
		file := &env.Files[first+i]
		file.Replaces = added.replaces
		file.Presents = added.presents
		file.Covers = added.covers
	}
	r.preparer.Log.Info("gained media", "id", r.entry.ID, "files", len(r.added))
	return nil
}

// mayGoWithoutLinks reports whether the others get links to the added files even if a recipient has no
// room for them. A presentation cannot be attached, so it is for all or for none.
func (r *revision) mayGoWithoutLinks(recipient int) bool {
	return r.entry.DecisionFor(recipient).Account.Received && !r.added[len(r.added)-1].presents
}

// coveredSize returns the size of the files that a presentation takes the place of. They are freed
// when the mail has left, so they do not count against the quota.
func (r *revision) coveredSize() int64 {
	covers := r.added[len(r.added)-1].covers
	var size int64
	for i, file := range r.entry.Files {
		if slices.Contains(covers, i) {
			size += file.Size
		}
	}
	return size
}

func (r *revision) warnOfQuota() {
	r.preparer.Log.Warn("no room for what a message would gain", "id", r.entry.ID)
	if !r.added[0].presents {
		r.warn("There is no room in your quota for copies of its media.\n" +
			"Its links went as they were, and work only as long as their senders keep them.")
	}
}

// abandon drops a revision that has failed, and returns the envelope to deliver by.
func (r *revision) abandon(unrevised *queue.Envelope, cause error) (*queue.Envelope, error) {
	log := r.preparer.Log.With("id", r.entry.ID, "error", cause)
	if r.entry.Refusal != "" {
		log.Error("cannot note that a message must not be sent; will try again at the next start")
		return nil, errMustNotSend
	}
	log.Error("cannot act on the links in a message; it goes as it is")
	r.warn("The server failed at its links, and passed them on as they were.")
	r.sendWarnings()
	return unrevised, nil
}

func (r *revision) sendWarnings() {
	// A warning about the copy of a hidden recipient alone would tell the sender that there is one.
	isAffected := func(recipient int) bool {
		decision := r.entry.DecisionFor(recipient)
		return !decision.Hidden && !decision.Keeps()
	}
	if len(r.warnings) == 0 || r.entry.Owner == "" || !slices.ContainsFunc(r.entry.Everyone(), isAffected) {
		return
	}
	if err := r.preparer.Notifier.Warn(r.entry, r.warnings); err != nil {
		r.preparer.Log.Error("cannot tell a sender about their links", "id", r.entry.ID, "error", err)
	}
}
