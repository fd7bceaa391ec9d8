package prefetch

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"time"

	"cmmail/forward"
	"cmmail/internal/app/config"
	"cmmail/internal/network/safehttp"
	"cmmail/storage"
)

const (
	maxRunning   = 4 // jobs at once, on one node
	pollInterval = 500 * time.Millisecond
	// failurePause delays the next try of a job that failed on our side, and so is still due.
	failurePause = time.Second

	// A copy that fails is tried again when half of the link's remaining time has passed, or after
	// maxRetryDelay. With minTimeLeft or less remaining, it is given up.
	maxRetryDelay = time.Hour
	minTimeLeft   = 2 * time.Second
)

var errNotAFile = errors.New("it is a reply or a presentation, and only single files are copied")

// A Runner runs the jobs that are due.
type Runner struct {
	Store  *storage.Store
	Source *forward.Source
	Log    *slog.Logger
	// Give commits a copy, and mails its owner the new link.
	Give func(Job, storage.File) error
	// Tell mails an owner.
	Tell func(owner, subject, text string) error
}

// Run works until ctx ends. A job that is interrupted runs again at the next start.
func (r *Runner) Run(ctx context.Context) {
	var running sync.WaitGroup
	defer running.Wait()
	slots := make(chan struct{}, maxRunning)
	for {
		if err := r.startDue(ctx, slots, &running); err != nil {
			r.Log.Error("cannot list the links to copy", "error", err)
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(pollInterval):
		}
	}
}

// startDue fills the free slots with jobs that are due.
func (r *Runner) startDue(ctx context.Context, slots chan struct{}, running *sync.WaitGroup) error {
	if r.Store.Ready() != nil {
		return nil // the store logs its own outages
	}
	for len(slots) < cap(slots) {
		job, release, err := take(r.Store)
		if release == nil {
			return err
		}
		slots <- struct{}{}
		running.Go(func() {
			defer func() { <-slots }()
			defer release()
			if err := r.run(ctx, job); err != nil && ctx.Err() == nil {
				r.Log.Error("cannot finish copying a link", "owner", job.Owner, "error", err)
				time.Sleep(failurePause)
			}
		})
	}
	return nil
}

// run tries a job once. If it returns an error, the job is still due.
func (r *Runner) run(ctx context.Context, job Job) error {
	if err := r.copy(ctx, job); err != nil {
		return r.retryOrGiveUp(ctx, job, err)
	}
	r.Log.Info("copied a link", "owner", job.Owner, "host", safehttp.Host(job.URL))
	return remove(r.Store, job)
}

// copy fetches the media and gives it to the owner. Its errors are in words for the owner.
func (r *Runner) copy(ctx context.Context, job Job) error {
	ctx, cancel := context.WithTimeout(ctx, config.CopyTimeout)
	defer cancel()
	facts, err := r.Source.Inspect(ctx, job.URL)
	if err != nil {
		return err
	}
	if !facts.IsFile() {
		return safehttp.Final(errNotAFile)
	}

	file, err := r.Source.Copy(ctx, facts)
	if err != nil {
		return err
	}
	defer file.Discard()
	if job.From == "" {
		job.From = facts.From
	}
	return r.Give(job, file)
}

// retryOrGiveUp deals with a job whose copy failed with cause.
func (r *Runner) retryOrGiveUp(ctx context.Context, job Job, cause error) error {
	// A shutdown or an outage of our own store is not the link's fault.
	if ctx.Err() != nil || errors.Is(cause, storage.ErrUnavailable) {
		return cause
	}

	left := time.Until(job.Expires)
	if !safehttp.IsFinal(cause) && left > minTimeLeft {
		job.Due = time.Now().Add(min(left/2, maxRetryDelay))
		return Put(r.Store, job)
	}

	if err := r.Tell(job.Owner, "No copy was kept", failureText(job, cause)); err != nil {
		return fmt.Errorf("telling the owner: %w", err)
	}
	return remove(r.Store, job)
}

// failureText names the link only by its host, because the rest is a secret.
func failureText(job Job, cause error) string {
	what := "a link"
	if job.Subject != "" {
		what = `the link in "` + job.Subject + `"`
	}
	return fmt.Sprintf("The media behind %s, at %s, could not be copied for you:\n%v.",
		what, safehttp.Host(job.URL), cause)
}
