package forward

import (
	"context"
	"fmt"
	"net/http"
	"strings"
	"time"

	"cmmail/internal/network/safehttp"
	"cmmail/storage"
)

const (
	// maxFailures is how many requests in a row may fail without making progress.
	maxFailures = 4
	// firstBackoff is the wait after the first such failure. It doubles with each further one.
	firstBackoff = 500 * time.Millisecond
)

// A Source gives access to the media behind links. Its errors are worded for users, and never hold a token. It is
// safe for concurrent use.
type Source struct {
	store     *storage.Store
	ownPrefix string // what this system's links have before their token
	client    safehttp.Client
	maxSize   int64
	backoff   time.Duration // see firstBackoff
}

// NewSource returns a source for the system at publicURL. It copies files of up to maxSize bytes. The client must be
// safe to use with untrusted URLs.
func NewSource(store *storage.Store, publicURL string, client *http.Client, maxSize int64) *Source {
	return &Source{
		store:     store,
		ownPrefix: publicURL + "/cm/",
		client:    safehttp.Client{HTTP: client},
		maxSize:   maxSize,
		backoff:   firstBackoff,
	}
}

// IsOwn reports whether a link is of this system.
func (s *Source) IsOwn(link string) bool {
	size := len(s.ownPrefix)
	return len(link) > size && strings.EqualFold(link[:size], s.ownPrefix)
}

// retry calls try until it succeeds, fails for good, or has failed maxFailures times in a row without progress.
func (s *Source) retry(ctx context.Context, try func() (progress bool, err error)) error {
	failures := 0
	for {
		progress, err := try()
		if retryable := err != nil && !safehttp.IsFinal(err); !retryable {
			return err
		}
		failures++
		if progress {
			failures = 0
		}
		if failures == maxFailures {
			return err
		}

		// After progress, this is half of the first backoff.
		wait := (s.backoff << failures) / 2
		select {
		case <-ctx.Done():
			return fmt.Errorf("it took too long: %w", context.Cause(ctx))
		case <-time.After(wait):
		}
	}
}
