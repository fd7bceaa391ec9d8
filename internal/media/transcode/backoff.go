package transcode

import (
	"context"
	"errors"
	"time"

	"cmmail/internal/media/sandbox"
	"cmmail/storage"
)

const (
	// firstRetry is the delay after the first failure. It doubles with each further one.
	firstRetry = 5 * time.Second
	// maxRetries is how often a job is tried again before it is given up.
	maxRetries = 8
	// staleAfter is how long a retry can be overdue before we conclude that another node has converted the media.
	staleAfter = time.Hour
)

// An outcome is the way in which a job ended, as far as that matters for retrying it.
type outcome int

const (
	// noFailure means that the pass is done or was canceled, the media is gone, or another node is converting it.
	noFailure outcome = iota
	// storeOutage says nothing about the media, so it does not count as a failure.
	storeOutage
	// hostFailure is a fault that the operator can repair. The job is retried for as long as that takes.
	hostFailure
	// otherFailure is retried up to maxRetries times.
	otherFailure
)

func outcomeOf(err error) outcome {
	switch {
	case err == nil,
		errors.Is(err, context.Canceled),
		errors.Is(err, storage.ErrUnknownMedia),
		errors.Is(err, storage.ErrLeased):
		return noFailure
	case errors.Is(err, storage.ErrUnavailable):
		return storeOutage
	case errors.Is(err, storage.ErrDiskFull), errors.Is(err, sandbox.ErrSetUp):
		return hostFailure
	}
	return otherFailure
}

// A backoff delays the next try at a media. The zero value is that of a media that has not failed.
type backoff struct {
	failures int // in a row, and at most maxRetries
	retryAt  time.Time
}

// next returns the backoff that follows b when a job ends with the given outcome.
func (b backoff) next(result outcome, now time.Time) backoff {
	if result == storeOutage {
		return backoff{failures: b.failures, retryAt: now.Add(firstRetry)}
	}
	return backoff{failures: min(b.failures+1, maxRetries), retryAt: now.Add(firstRetry << b.failures)}
}

// givesUp reports whether a job that ends with the given outcome was the last try.
func (b backoff) givesUp(result outcome) bool {
	return result == otherFailure && b.failures >= maxRetries
}

func (b backoff) isWaiting(now time.Time) bool {
	return now.Before(b.retryAt)
}

func (b backoff) isStale(now time.Time) bool {
	return now.Sub(b.retryAt) > staleAfter
}
