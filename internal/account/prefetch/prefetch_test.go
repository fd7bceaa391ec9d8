package prefetch

import (
	"context"
	"errors"
	"slices"
	"strings"
	"testing"
	"time"

	"cmmail/internal/network/safehttp"
	"cmmail/internal/testenv"
	"cmmail/internal/testenv/teststore"
	"cmmail/internal/text/units"
	"cmmail/storage"
)

const (
	token = "abcdefghijklmnopqrstuvwxyz"
	link  = "https://far.test/cm/" + token
)

func TestFromHeaders(t *testing.T) {
	now := time.Date(2030, 1, 1, 12, 0, 0, 0, time.UTC)
	header := func(left time.Duration) string {
		return "<" + link + "> " + now.Add(left).Format(time.RFC1123Z)
	}
	for left, wantDue := range map[time.Duration]time.Duration{
		30 * units.Day:  29 * units.Day,
		3 * time.Hour:   2 * time.Hour,
		4 * time.Second: time.Second,
	} {
		jobs := FromHeaders([]string{header(left)}, now)
		if len(jobs) != 1 || jobs[0].URL != link || jobs[0].Due.Sub(now) != wantDue {
			t.Errorf("with %v left: got %+v", left, jobs)
		}
	}

	invalid := []string{"", "<" + link + "> soon", "<https://far.test/> " + now.Format(time.RFC1123Z)}
	if jobs := FromHeaders(invalid, now); len(jobs) > 0 {
		t.Errorf("invalid headers give %+v", jobs)
	}
	if jobs := FromHeaders(slices.Repeat([]string{header(time.Hour)}, 100), now); len(jobs) != maxHeaders {
		t.Errorf("100 headers give %d jobs", len(jobs))
	}
}

func TestAJobOutlivesTheServerKeyAndIsTakenOnce(t *testing.T) {
	s := teststore.Open(t)
	testenv.Check(t, Put(s.Store, Job{Owner: "a", URL: "secret"}))
	s.Rotate()
	if job, _, err := take(s.Store); err != nil || job.URL != "secret" {
		t.Error(job, err)
	}
	if _, release, err := take(s.Store); release != nil || err != nil {
		t.Error("it was taken twice", err)
	}
}

// dueURLs returns the URLs of the jobs that are due, in the order in which they are taken.
func dueURLs(t *testing.T, s *teststore.Store) []string {
	var urls []string
	for {
		job, release, err := take(s.Store)
		testenv.Check(t, err)
		if release == nil {
			return urls
		}
		defer release()
		urls = append(urls, job.URL)
	}
}

func TestJobsAreTakenWhenDueAndReplacedByURL(t *testing.T) {
	s := teststore.Open(t)
	for _, job := range []Job{
		{Owner: "a", URL: "moved", Due: time.Now().Add(-time.Hour)},
		{Owner: "a", URL: "second", Due: time.Now().Add(-time.Minute)},
		{Owner: "b", URL: "first", Due: time.Now().Add(-2 * time.Minute)},
		{Owner: "a", URL: "moved", Due: time.Now().Add(time.Hour)},
	} {
		testenv.Check(t, Put(s.Store, job))
	}
	if got := dueURLs(t, s); !slices.Equal(got, []string{"first", "second"}) {
		t.Errorf("now: %q", got)
	}
	s.Skip(2 * time.Hour)
	if got := dueURLs(t, s); !slices.Equal(got, []string{"first", "second", "moved"}) {
		t.Errorf("later: %q", got)
	}
}

func TestWhatFollowsAFailedCopy(t *testing.T) {
	temporary := errors.New("it does not answer")
	for name, c := range map[string]struct {
		cause            error
		left             time.Duration
		shutDown         bool
		dueNow, dueLater bool
		told             bool
	}{
		"a temporary fault": {cause: temporary, left: units.Day, dueLater: true},
		"no time is left":   {cause: temporary, left: time.Second, told: true},
		"a permanent fault": {cause: safehttp.Final(temporary), left: units.Day, told: true},
		"our store is down": {cause: storage.ErrUnavailable, dueNow: true, dueLater: true},
		"we are stopping":   {cause: temporary, shutDown: true, dueNow: true, dueLater: true},
	} {
		t.Run(name, func(t *testing.T) {
			s := teststore.Open(t)
			testenv.Check(t, Put(s.Store, Job{Owner: "a", URL: link, Expires: time.Now().Add(c.left)}))
			job, release, err := take(s.Store)
			testenv.Check(t, err)
			release()

			ctx, cancel := context.WithCancel(t.Context())
			defer cancel()
			if c.shutDown {
				cancel()
			}
			mailed := ""
			runner := &Runner{Store: s.Store, Tell: func(_, _, text string) error {
				mailed = text
				return nil
			}}
			err = runner.retryOrGiveUp(ctx, job, c.cause)

			dueNow := len(dueURLs(t, s)) > 0
			s.Skip(maxRetryDelay + time.Minute)
			dueLater := len(dueURLs(t, s)) > 0
			if dueNow != c.dueNow || dueLater != c.dueLater || (err != nil) != c.dueNow {
				t.Errorf("due now: %t; due later: %t; error: %v", dueNow, dueLater, err)
			}
			if strings.Contains(mailed, "far.test") != c.told || strings.Contains(mailed, token) {
				t.Errorf("the owner was told %q", mailed)
			}
		})
	}
}
