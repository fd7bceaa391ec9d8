package inbound

import (
	"context"
	"errors"
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"cmmail/internal/account/policy"
	"cmmail/internal/app/config"
	"cmmail/internal/mail/observed"
	"cmmail/internal/mail/queue"
	"cmmail/internal/media/sniff"
	"cmmail/storage"
)

const (
	// A mail that waits to be examined keeps a descriptor, and its room on the disk even when it has
	// been delivered. Past either of these bounds, further mail is only counted as skipped.
	maxUnexaminedMails = 100
	maxUnexaminedBytes = 1 << 30

	// saveInterval is the time between two writes of the totals, and so what a crash can lose.
	saveInterval = time.Second
	// observeGrace is how long the examining may go on at a stop.
	observeGrace = 5 * time.Second
)

var errObserverBehind = errors.New("too much other mail is waiting to be examined")

// An Observer works out what links would have saved in mail that a rule only observes. It reads the
// mail from the queue, after it was accepted and beside its delivery, and so can hold up neither.
type Observer struct {
	store *storage.Store
	queue *queue.Queue
	log   *slog.Logger

	unexamined      chan *queue.Entry
	unexaminedBytes atomic.Int64

	mu      sync.Mutex
	unsaved map[string]observed.Totals // by sender
}

// NewObserver returns an observer that examines and saves nothing before [Observer.Run].
func NewObserver(store *storage.Store, q *queue.Queue, log *slog.Logger) *Observer {
	return &Observer{
		store:      store,
		queue:      q,
		log:        log,
		unexamined: make(chan *queue.Entry, maxUnexaminedMails),
		unsaved:    map[string]observed.Totals{},
	}
}

// Observe takes note of a message that has just been accepted, if a recipient's rule asks for that.
// Call it before the delivery begins, which may remove the entry.
func (o *Observer) Observe(id string, env *queue.Envelope) {
	decisions := observingDecisions(env)
	if len(decisions) == 0 {
		return
	}
	// Mail with files has been opened already, for the sake of other recipients.
	if len(env.Files) > 0 || env.BulkSize() < smallestLinked(decisions) {
		o.record(id, env, env.Files)
		return
	}
	if err := o.enqueue(id); err != nil {
		o.skip(id, env, err)
	}
}

func observingDecisions(env *queue.Envelope) []policy.Decision {
	var decisions []policy.Decision
	for _, decision := range env.Decisions {
		if decision.Attachments == config.Observe {
			decisions = append(decisions, decision)
		}
	}
	return decisions
}

// smallestLinked returns the size below which no file would have become a link.
func smallestLinked(decisions []policy.Decision) int64 {
	minSize, otherFiles := lowestObservedSizes(decisions)
	if otherFiles == 0 {
		return minSize
	}
	return min(minSize, otherFiles)
}

func lowestObservedSizes(decisions []policy.Decision) (minSize, otherFiles int64) {
	minSize = decisions[0].MinSize
	for _, decision := range decisions {
		minSize = min(minSize, decision.MinSize)
		if decision.OtherFiles > 0 && (otherFiles == 0 || decision.OtherFiles < otherFiles) {
			otherFiles = decision.OtherFiles
		}
	}
	return minSize, otherFiles
}

func (o *Observer) enqueue(id string) error {
	if o.unexaminedBytes.Load() > maxUnexaminedBytes {
		return errObserverBehind
	}
	entry, err := o.queue.Open(id)
	if err != nil {
		return err
	}
	size := entry.BulkSize()
	select {
	case o.unexamined <- entry:
		o.unexaminedBytes.Add(size)
		return nil
	default:
		entry.Close()
		return errObserverBehind
	}
}

// Run examines mail and saves the totals until ctx ends, and then finishes what it can in a moment.
func (o *Observer) Run(ctx context.Context) {
	examining, abort := context.WithCancel(context.WithoutCancel(ctx))
	defer abort()
	var examiner sync.WaitGroup
	examiner.Go(func() { o.examineUntil(examining, ctx.Done()) })

	ticker := time.NewTicker(saveInterval)
	defer ticker.Stop()
	for ctx.Err() == nil {
		select {
		case <-ticker.C:
			_ = o.save() // The totals stay in memory for the next try.
		case <-ctx.Done():
		}
	}

	grace := time.AfterFunc(observeGrace, abort)
	defer grace.Stop()
	examiner.Wait()
	if err := o.save(); err != nil {
		o.log.Warn("cannot save the latest totals of observed mail", "error", err)
	}
}

// examineUntil returns when stop is closed and no mail waits.
func (o *Observer) examineUntil(ctx context.Context, stop <-chan struct{}) {
	for {
		select {
		case entry := <-o.unexamined:
			o.examine(ctx, entry)
		case <-stop:
			for len(o.unexamined) > 0 {
				o.examine(ctx, <-o.unexamined)
			}
			return
		}
	}
}

func (o *Observer) examine(ctx context.Context, entry *queue.Entry) {
	defer o.unexaminedBytes.Add(-entry.BulkSize())
	defer entry.Close()
	minSize, otherFiles := lowestObservedSizes(observingDecisions(&entry.Envelope))
	files, err := measureFiles(ctx, entry, minSize, otherFiles)
	if err != nil {
		o.skip(entry.ID, &entry.Envelope, err)
		return
	}
	o.record(entry.ID, &entry.Envelope, files)
}

// savingOf returns what links would have saved in a mail with some files.
func savingOf(files []queue.File, decisions []policy.Decision) observed.Saving {
	var saving observed.Saving
	for _, file := range files {
		wouldKeep := func(decision policy.Decision) bool { return !wouldLink(decision, file) }
		recipients := len(slices.DeleteFunc(slices.Clone(decisions), wouldKeep))
		if recipients == 0 {
			continue
		}
		saving.Mails = 1
		saving.Files++
		saving.StoredBytes += file.Size
		saving.UnsentBytes += file.Size * int64(recipients)
	}
	return saving
}

func wouldLink(decision policy.Decision, file queue.File) bool {
	if decision.OtherFiles > 0 && file.Size >= decision.OtherFiles {
		return true
	}
	return file.Type != sniff.OtherType && file.Size >= decision.MinSize
}

// record logs sizes and counts only. The names of files and the subject are content, which the log
// of a mail server does not show.
func (o *Observer) record(id string, env *queue.Envelope, files []queue.File) {
	decisions := observingDecisions(env)
	saving := savingOf(files, decisions)
	sender := observed.NoSender
	if saving.Mails > 0 {
		o.log.Info("observed", "id", id, "from", env.From, "recipients", len(decisions),
			"files", saving.Files, "stored_bytes", saving.StoredBytes, "unsent_bytes", saving.UnsentBytes)
		if env.Owner != "" {
			sender = env.Owner
		}
	}
	o.add(sender, observed.Totals{Since: env.Arrived.UTC(), Seen: 1, Saving: saving})
}

func (o *Observer) skip(id string, env *queue.Envelope, cause error) {
	o.log.Warn("cannot examine observed mail; it is delivered all the same", "id", id, "error", cause)
	o.add(observed.NoSender, observed.Totals{Since: env.Arrived.UTC(), Seen: 1, Skipped: 1})
}

func (o *Observer) add(sender string, totals observed.Totals) {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.unsaved[sender] = o.unsaved[sender].Plus(totals)
}

// save does not hold the lock while it writes, so that no mail waits for the store.
func (o *Observer) save() error {
	o.mu.Lock()
	bySender := o.unsaved
	o.unsaved = map[string]observed.Totals{}
	o.mu.Unlock()
	if len(bySender) == 0 {
		return nil
	}

	err := observed.Add(o.store, bySender)
	if err != nil {
		for sender, totals := range bySender {
			o.add(sender, totals)
		}
	}
	return err
}
