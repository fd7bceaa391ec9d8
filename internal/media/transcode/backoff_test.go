package transcode

import (
	"context"
	"fmt"
	"io"
	"slices"
	"testing"
	"time"

	"cmmail/internal/media/sandbox"
	"cmmail/storage"
)

func TestOutcomeOf(t *testing.T) {
	if got := outcomeOf(nil); got != noFailure {
		t.Errorf("no error: got %d", got)
	}
	outcomes := map[error]outcome{
		context.Canceled:         noFailure,
		storage.ErrUnknownMedia:  noFailure,
		storage.ErrLeased:        noFailure,
		storage.ErrUnavailable:   storeOutage,
		storage.ErrDiskFull:      hostFailure,
		sandbox.ErrSetUp:         hostFailure,
		context.DeadlineExceeded: otherFailure,
		io.ErrUnexpectedEOF:      otherFailure,
	}
	for err, want := range outcomes {
		if got := outcomeOf(fmt.Errorf("wrapped: %w", err)); got != want {
			t.Errorf("%v: got %d, want %d", err, got, want)
		}
	}
}

func TestRetries(t *testing.T) {
	// These are the delays in seconds after each of up to 11 tries that end in the same way.
	delays := map[outcome][]float64{
		otherFailure: {5, 10, 20, 40, 80, 160, 320, 640},
		hostFailure:  {5, 10, 20, 40, 80, 160, 320, 640, 1280, 1280, 1280},
		storeOutage:  slices.Repeat([]float64{5}, 11),
	}
	now := time.Unix(1000, 0)
	for result, want := range delays {
		var b backoff
		var got []float64
		for len(got) < 11 && !b.givesUp(result) {
			b = b.next(result, now)
			got = append(got, b.retryAt.Sub(now).Seconds())
		}
		if !slices.Equal(got, want) {
			t.Errorf("outcome %d: got %v, want %v", result, got, want)
		}
	}
}

func TestOutageKeepsTheCountOfFailures(t *testing.T) {
	if got := (backoff{failures: 3}).next(storeOutage, time.Unix(1000, 0)); got.failures != 3 {
		t.Errorf("got %d failures, want 3", got.failures)
	}
}

func TestBackoffWaitsAndThenGoesStale(t *testing.T) {
	due := time.Unix(1000, 0)
	b := backoff{retryAt: due}
	if !b.isWaiting(due.Add(-1)) || b.isWaiting(due) || (backoff{}).isWaiting(due) {
		t.Error("a backoff must wait until its time, and no longer")
	}
	if b.isStale(due.Add(staleAfter)) || !b.isStale(due.Add(staleAfter+1)) {
		t.Errorf("a backoff must go stale %v after its time", staleAfter)
	}
}
