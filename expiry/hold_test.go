package expiry

import (
	"testing"
	"time"

	"cmmail/internal/mail/imap"
	"cmmail/storage"
)

// mailbox returns a snapshot with the given values of UIDVALIDITY. With 0, it has no Archive.
func mailbox(inbox, archive uint32) snapshot {
	s := snapshot{imap.Inbox: {State: imap.State{Validity: inbox}}}
	if archive > 0 {
		s["Archive"] = folder{State: imap.State{Validity: archive}}
	}
	return s
}

var inArchive = &storage.Sighting{Folder: "Archive", Validity: 2, InboxValidity: 1}

func TestWhatCountsAsDeleted(t *testing.T) {
	const maxHours = 1000
	for name, c := range map[string]struct {
		seen   *storage.Sighting
		inSent bool
		now    snapshot
		want   action
		hours  int // of hourly snapshots, until that action
		holds  bool
	}{
		"expunged":             {seen: inArchive, now: mailbox(1, 2), want: messageDeleted, hours: 1, holds: true},
		"its folder vanished":  {seen: inArchive, now: mailbox(1, 0), want: messageDeleted, hours: 25, holds: true},
		"its folder is new":    {seen: inArchive, now: mailbox(1, 3), want: stopWatching, hours: 169, holds: true},
		"the mailbox is new":   {seen: inArchive, now: mailbox(4, 0), want: stopWatching, hours: 169, holds: true},
		"never seen":           {now: mailbox(1, 2), want: stopWatching, hours: 169},
		"the login is refused": {seen: inArchive, want: keepWatching, hours: maxHours, holds: true},
		"an alias":             {want: stopWatching, hours: 169},
		"an unseen only copy":  {inSent: true, want: keepWatching, hours: maxHours, holds: true},
	} {
		start := time.Unix(1_800_000_000, 0)
		hold := storage.Keeper{Seen: c.seen, InSent: c.inSent, Holds: true, Since: start}
		var got action
		hours := 0
		for ; hours < maxHours; hours++ {
			hold, got = advance(hold, c.now, nil, start.Add(time.Duration(hours)*time.Hour))
			if got != keepWatching {
				break
			}
		}
		if got != c.want || hours != c.hours || hold.Holds != c.holds {
			t.Errorf("%s: action %d after %d hours, holding: %v", name, got, hours, hold.Holds)
		}
	}
}

func TestHoldGoesThroughItsStates(t *testing.T) {
	now := time.Unix(1_800_000_000, 0)
	hold := storage.Keeper{Since: now}
	for i, step := range []struct {
		mailbox snapshot
		found   *storage.Sighting
		want    holdState
	}{
		{mailbox: mailbox(1, 2), want: searching},
		{mailbox: mailbox(1, 2), found: inArchive, want: present},
		{mailbox: mailbox(1, 2), want: missing},
		{mailbox: mailbox(1, 2), found: inArchive, want: present},
		{mailbox: mailbox(1, 2), want: missing},
		{mailbox: mailbox(1, 3), want: refilling},
		{mailbox: mailbox(1, 3), want: refilling},
	} {
		var got action
		hold, got = advance(hold, step.mailbox, step.found, now)
		if got != keepWatching || stateOf(hold) != step.want || hold.Holds != (step.want != searching) {
			t.Fatalf("step %d: action %d for %+v", i, got, hold)
		}
	}
}

func TestRefusedLoginNeverEndsTheHoldOfARefillingMailbox(t *testing.T) {
	start := time.Unix(1_800_000_000, 0)
	hold := markRefilling(storage.Keeper{Holds: true}, start)
	if next, got := advance(hold, nil, nil, start.Add(2*searchTime)); got != keepWatching || !next.Holds {
		t.Errorf("action %d for %+v", got, next)
	}
}

func TestReplacementThatWasCutShortIsFinishedOnSight(t *testing.T) {
	hold, _ := advance(storage.Keeper{InSent: true, Replaces: "<1@x>"}, snapshot{}, inArchive, time.Now())
	if !hold.Holds || hold.Replaces != "" {
		t.Errorf("got %+v", hold)
	}
}
