package transcode

import (
	"context"
	"errors"
	"reflect"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"cmmail/internal/media/rendition"
)

const (
	waiting  = rendition.Waiting
	mailing  = rendition.Mailing
	watching = rendition.Watching
)

func TestPriorityOf(t *testing.T) {
	tests := []struct {
		pass int
		why  []rendition.Urgency
		want priority
	}{
		{pass: probePass, why: []rendition.Urgency{mailing, waiting}, want: priorityWaiting},
		{pass: basePass, why: []rendition.Urgency{waiting}, want: priorityWaiting},
		{pass: ladderPass, why: []rendition.Urgency{waiting}, want: priorityWatching},
		{pass: probePass, why: []rendition.Urgency{watching, mailing}, want: priorityMailing},
		{pass: basePass, why: []rendition.Urgency{mailing}, want: priorityBackground + basePass},
		{pass: ladderPass, why: []rendition.Urgency{watching}, want: priorityWatching},
		{pass: probePass, want: priorityBackground},
		{pass: ladderPass, want: priorityBackground + ladderPass},
	}
	for _, test := range tests {
		if got := priorityOf(test.pass, test.why); got != test.want {
			t.Errorf("pass %d, wanted for %v: got %d, want %d", test.pass, test.why, got, test.want)
		}
	}
}

func queued(media string, pass int, why ...rendition.Urgency) candidate {
	return candidate{media: media, priority: priorityOf(pass, why)}
}

func started(media string, pass int, why ...rendition.Urgency) candidate {
	return candidate{media: media, priority: priorityOf(pass, why), started: true}
}

func TestChooseJobs(t *testing.T) {
	const slots = 2
	withFourStarted := func(c candidate) []candidate {
		all := []candidate{c}
		for _, media := range []string{"a", "b", "c", "d"} {
			all = append(all, started(media, ladderPass))
		}
		return all
	}
	tests := map[string]struct {
		candidates []candidate
		want       string
	}{
		"nothing to do": {},
		"a waiting viewer pauses the others": {
			candidates: []candidate{started("a", ladderPass), started("b", basePass), queued("v", basePass, waiting)},
			want:       "v",
		},
		"a poster is made even while a viewer waits": {
			candidates: []candidate{
				queued("mail", probePass, mailing), started("v", basePass, waiting), started("a", basePass),
			},
			want: "v mail",
		},
		"earlier passes come first": {
			candidates: []candidate{started("a", ladderPass), queued("half", basePass), queued("new", probePass)},
			want:       "new half",
		},
		"a watched media comes before new ones": {
			candidates: []candidate{
				queued("new", probePass), queued("a", basePass), started("watched", ladderPass, watching),
			},
			want: "watched new",
		},
		"a started job comes before its equals": {
			candidates: []candidate{queued("old", ladderPass), queued("young", ladderPass), started("a", ladderPass)},
			want:       "a old",
		},
		"too many started jobs keep a new one out": {
			candidates: withFourStarted(queued("new", probePass)),
			want:       "a b",
		},
		"a waiting viewer gets in all the same": {
			candidates: withFourStarted(queued("v", probePass, waiting)),
			want:       "v",
		},
		"one job runs to make room for a waiting viewer": {
			candidates: append(
				withFourStarted(queued("v", probePass, waiting)),
				started("e", ladderPass), started("f", ladderPass), started("g", ladderPass), started("h", ladderPass)),
			want: "a",
		},
		"urgent jobs have twice the slots": {
			candidates: []candidate{
				queued("a", probePass, mailing), queued("b", probePass, mailing), queued("c", probePass, mailing),
				queued("d", probePass, mailing), queued("e", probePass, mailing),
			},
			want: "a b c d",
		},
	}
	for name, test := range tests {
		if got := strings.Join(chooseJobs(test.candidates, slots), " "); got != test.want {
			t.Errorf("%s: got %q, want %q", name, got, test.want)
		}
	}
}

func TestBoostsExpireUnlessRepeated(t *testing.T) {
	var b boosts
	start := time.Unix(1000, 0)
	if !b.add("a", watching, start) || !b.add("a", waiting, start) || !b.add("b", mailing, start) {
		t.Error("a first boost is not new")
	}
	if b.add("b", mailing, start.Add(time.Second)) {
		t.Error("a repeated boost is new")
	}

	want := map[string][]int{"a": {int(waiting), int(watching)}, "b": {int(mailing)}}
	if got := b.active(start.Add(boostTime)); !reflect.DeepEqual(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
	delete(want, "a")
	if got := b.active(start.Add(boostTime + 1)); !reflect.DeepEqual(got, want) {
		t.Errorf("after expiry: got %v, want %v", got, want)
	}
}

func TestPausedJobWaitsUntilResumedOrCanceled(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ctx, cancel := context.WithCancel(t.Context())
		var p pause
		results := make(chan error, 1)
		pauseAndWait := func() {
			p.set(true)
			go func() { results <- p.wait(ctx) }()
			synctest.Wait()
			if len(results) > 0 {
				t.Fatal("a paused job went on")
			}
		}

		pauseAndWait()
		p.set(true) // Pausing twice must not lose the waiter.
		p.set(false)
		if err := <-results; err != nil {
			t.Errorf("after resuming: got %v", err)
		}

		pauseAndWait()
		cancel()
		if err := <-results; !errors.Is(err, context.Canceled) {
			t.Errorf("after canceling: got %v", err)
		}
	})
}
