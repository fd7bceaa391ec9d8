package prefetch

import (
	"context"
	"errors"
	"log/slog"
	"net/mail"
	"strings"
	"sync"
	"time"

	"cmmail/forward"
	"cmmail/internal/app/config"
	"cmmail/internal/mail/linkscan"
	"cmmail/internal/network/safehttp"
	"cmmail/internal/text/units"
	"cmmail/storage"
)

// FromHeaders returns what is to be done about the Link-Expiration headers of incoming mail:
// each link is copied when two thirds of its time have passed, or a day before its end.
func FromHeaders(headers []string, now time.Time) (errands []Job) {
	const most = 20
	for _, value := range headers[:min(len(headers), most)] {
		link, date, _ := strings.Cut(value, ">")
		found := linkscan.Find([]byte(link))
		if expires, err := mail.ParseDate(strings.TrimSpace(date)); err == nil && len(found) == 1 {
			lead := min(max(expires.Sub(now)/3, 3*time.Second), units.Day)
			errands = append(errands, Job{URL: found[0].URL, Expires: expires, Due: expires.Add(-lead)})
		}
	}
	return errands
}

// A Runner runs the errands that are due.
type Runner struct {
	Store  *storage.Store
	Source *forward.Source
	Log    *slog.Logger
	// Give commits a copy, and mails its owner the new link.
	Give func(Job, storage.File) error
	// Tell mails an owner.
	Tell func(owner, subject, text string) error
}

// Run works until ctx ends. An errand that is broken off runs again at the next start.
func (r *Runner) Run(ctx context.Context) {
	const workers = 4
	var running sync.WaitGroup
	defer running.Wait()
	slots := make(chan struct{}, workers)
	for {
		if r.Store.Ready() == nil {
			if err := r.start(ctx, slots, &running); err != nil {
				r.Log.Error("cannot list the links to copy", "error", err)
			}
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(500 * time.Millisecond):
		}
	}
}

// start fills the free slots with errands that are due.
func (r *Runner) start(ctx context.Context, slots chan struct{}, running *sync.WaitGroup) error {
	for len(slots) < cap(slots) {
		e, release, err := take(r.Store)
		if release == nil {
			return err
		}
		slots <- struct{}{}
		running.Go(func() {
			defer func() { <-slots }()
			defer release()
			if err := r.run(ctx, e); err != nil && ctx.Err() == nil {
				r.Log.Error("cannot finish copying a link", "owner", e.Owner, "error", err)
				time.Sleep(time.Second) // it is still due
			}
		})
	}
	return nil
}

var errNoFile = errors.New("it is a reply or a presentation, and only single files are copied")

func (r *Runner) run(ctx context.Context, e Job) error {
	err := r.copy(ctx, e)
	switch left := time.Until(e.Expires); {
	case ctx.Err() != nil && err != nil, errors.Is(err, storage.ErrUnavailable):
		return err
	case err == nil:
		r.Log.Info("copied a link", "owner", e.Owner, "host", safehttp.Host(e.URL))
	case !safehttp.IsFinal(err) && left > 2*time.Second:
		e.Due = time.Now().Add(min(left/2, time.Hour))
		return Put(r.Store, e)
	default:
		what := "a link"
		if e.Subject != "" {
			what = "the link in " + `"` + e.Subject + `"`
		}
		if err := r.Tell(e.Owner, "No copy was kept", "The media behind "+what+", at "+safehttp.Host(e.URL)+", could not be copied for you:\n"+err.Error()+"."); err != nil {
			return err
		}
	}
	return forget(r.Store, e)
}

func (r *Runner) copy(ctx context.Context, e Job) error {
	ctx, cancel := context.WithTimeout(ctx, config.CopyTimeout)
	defer cancel()
	facts, err := r.Source.Inspect(ctx, e.URL)
	if err != nil {
		return err
	} else if !facts.IsFile() {
		return safehttp.Final(errNoFile)
	}
	file, err := r.Source.Copy(ctx, facts)
	if err != nil {
		return err
	}
	defer file.Discard()
	if e.From == "" {
		e.From = facts.From
	}
	return r.Give(e, file)
}
