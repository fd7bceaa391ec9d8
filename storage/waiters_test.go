package storage

import (
	"context"
	"testing"
	"time"

	"cmmail/internal/testenv"
)

// awaitChange begins a wait. The function that it returns gives the link with which the wait ends.
func (f *fixture) awaitChange(link *Link, sources ...*Link) func() *Link {
	ctx, cancel := context.WithTimeout(f.t.Context(), time.Minute)
	var changed *Link
	result := make(chan error, 1)
	checked := make(chan struct{}, 1)
	go func() {
		var err error
		changed, err = f.AwaitChange(ctx, link, sources, func() bool {
			select {
			case checked <- struct{}{}:
			default:
			}
			return true
		})
		result <- err
	}()

	select {
	case <-checked:
	case err := <-result:
		f.t.Fatal("the wait ended although nothing had changed:", err)
	}
	return func() *Link {
		defer cancel()
		f.check(<-result)
		return changed
	}
}

func TestWaitersAreWokenByWhatAnotherNodeDoes(t *testing.T) {
	a, b := twoNodes(t)
	link := b.link(a.send("m", clip, share("a", "b")))
	job := a.openJob(link.Media.ID)
	defer job.Close()

	woken := b.awaitChange(link)
	a.check(a.addPart(job, "first segment"))
	link = woken()
	if link.Media.Conversion.Parts != 1 {
		t.Errorf("after a part: %+v", link.Media.Conversion)
	}

	woken = b.awaitChange(link)
	a.check(a.Delete(link.Sending.ID))
	if ending := woken().Ended; ending != Deleted {
		t.Errorf("after the deletion, the link has the ending %q", ending)
	}
}

func TestWaitersAreWokenByWhatBecomesOfTheirSources(t *testing.T) {
	t.Parallel()
	f := newFixture(t)
	reply := f.link(f.send("reply", clip, share("a", "b")))
	source := f.link(f.send("quoted", testenv.WAV(1000, 2), share("b", "a")))

	woken := f.awaitChange(reply, source)
	f.check(f.GiveUp(source.Media.ID, "It does not decode."))
	if got := woken().Media; got != reply.Media {
		t.Errorf("the reply's media has become %+v", got)
	}

	// The queued mail still holds the media, so only the sending ends.
	source, err := f.Refresh(source)
	f.check(err)
	woken = f.awaitChange(reply, source)
	f.check(f.Delete(source.Sending.ID))
	if ending := woken().Ended; ending != "" {
		t.Errorf("the reply has the ending %q", ending)
	}
}
