package forward

import (
	"context"
	"errors"
	"log/slog"
	"net/mail"
	"strings"
	"sync"
	"time"

	"cmmail/internal/mention"
	"cmmail/internal/units"
	"cmmail/storage"
)

// Errands returns what is to be done about the Link-Expiration headers of incoming mail:
// each link is copied when two thirds of its time have passed, or a day before its end.
func Errands(headers []string, now time.Time) (errands []storage.Errand) {
	const most = 20
	for _, value := range headers[:min(len(headers), most)] {
		link, date, _ := strings.Cut(value, ">")
		found := mention.Find([]byte(link))
		if expires, err := mail.ParseDate(strings.TrimSpace(date)); err == nil && len(found) == 1 {
			lead := min(max(expires.Sub(now)/3, 3*time.Second), units.Day)
			errands = append(errands, storage.Errand{URL: found[0].URL, Expires: expires, Due: expires.Add(-lead)})
		}
	}
	return errands
}

// A Keeper runs the store's errands: it copies the media behind links that its users were
// sent, before those end (thesis §3.8.3).
type Keeper struct {
	Store   *storage.Store
	Source  *Source
	Timeout time.Duration // of one copy
	Log     *slog.Logger
	// Give commits a copy, and mails its owner the new link.
	Give func(storage.Errand, storage.File) error
	// Tell mails an owner.
	Tell func(owner, subject, text string) error
}

// Run works until ctx ends. An errand that is broken off runs again at the next start.
func (k *Keeper) Run(ctx context.Context) {
	const workers = 4
	var running sync.WaitGroup
	defer running.Wait()
	slots := make(chan struct{}, workers)
	for {
		if k.Store.Ready() == nil {
			if err := k.start(ctx, slots, &running); err != nil {
				k.Log.Error("cannot list the links to copy", "error", err)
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
func (k *Keeper) start(ctx context.Context, slots chan struct{}, running *sync.WaitGroup) error {
	for len(slots) < cap(slots) {
		e, release, err := k.Store.TakeErrand()
		if release == nil {
			return err
		}
		slots <- struct{}{}
		running.Go(func() {
			defer func() { <-slots }()
			defer release()
			if err := k.run(ctx, e); err != nil && ctx.Err() == nil {
				k.Log.Error("cannot finish copying a link", "owner", e.Owner, "error", err)
				time.Sleep(time.Second) // it is still due
			}
		})
	}
	return nil
}

var errNoFile = errors.New("it is a reply or a presentation, and only single files are copied")

func (k *Keeper) run(ctx context.Context, e storage.Errand) error {
	err := k.copy(ctx, e)
	switch left := time.Until(e.Expires); {
	case ctx.Err() != nil && err != nil, errors.Is(err, storage.ErrUnavailable):
		return err
	case err == nil:
		k.Log.Info("copied a link", "owner", e.Owner, "host", Host(e.URL))
	case !IsFinal(err) && !errors.Is(err, ErrGone) && left > 2*time.Second:
		e.Due = time.Now().Add(min(left/2, time.Hour))
		return k.Store.PutErrand(e)
	default:
		what := "a link"
		if e.Subject != "" {
			what = "the link in " + `"` + e.Subject + `"`
		}
		if err := k.Tell(e.Owner, "No copy was kept", "The media behind "+what+", at "+Host(e.URL)+", could not be copied for you:\n"+err.Error()+"."); err != nil {
			return err
		}
	}
	return k.Store.DropErrand(e)
}

func (k *Keeper) copy(ctx context.Context, e storage.Errand) error {
	ctx, cancel := context.WithTimeout(ctx, k.Timeout)
	defer cancel()
	facts, err := k.Source.Inspect(ctx, e.URL)
	if err != nil {
		return err
	} else if !facts.IsFile() {
		return final{errNoFile}
	}
	file, err := k.Source.Copy(ctx, facts)
	if err != nil {
		return err
	}
	defer file.Discard()
	if e.From == "" {
		e.From = facts.From
	}
	return k.Give(e, file)
}
