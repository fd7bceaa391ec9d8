package expiry

import (
	"testing"
	"time"

	"cmmail/internal/mail/imap"
	"cmmail/storage"
)

func TestWhatCountsAsDeleted(t *testing.T) {
	box := func(inbox, archive uint32) survey {
		s := survey{imap.Inbox: {State: imap.State{Validity: inbox}}}
		if archive > 0 {
			s["Archive"] = folder{State: imap.State{Validity: archive}}
		}
		return s
	}
	seen := &storage.Sighting{Folder: "Archive", Validity: 2, InboxValidity: 1}
	for name, c := range map[string]struct {
		seen  *storage.Sighting
		now   survey
		want  verdict
		after int // hourly rounds
		holds bool
	}{
		"expunged":             {seen, box(1, 2), deleted, 1, true},
		"its folder vanished":  {seen, box(1, 0), deleted, 25, true},
		"its folder is new":    {seen, box(1, 3), forget, 169, true},
		"the mailbox is new":   {seen, box(4, 0), forget, 169, true},
		"never seen":           {nil, box(1, 2), forget, 169, false},
		"the login is refused": {seen, nil, watchOn, 1000, true},
	} {
		start := time.Unix(1_800_000_000, 0)
		k, got, round := storage.Keeper{Seen: c.seen, Holds: true, Since: start}, watchOn, 0
		for ; round < 1000; round++ {
			if k, got = judge(k, c.now, nil, start.Add(time.Duration(round)*time.Hour)); got != watchOn {
				break
			}
		}
		if got != c.want || round != c.after || k.Holds != c.holds {
			t.Errorf("%s: verdict %d in round %d, holding: %v", name, got, round, k.Holds)
		}
	}
}

func TestReplacementThatWasCutShortIsFinishedOnSight(t *testing.T) {
	k, _ := judge(storage.Keeper{InSent: true, Replaces: "<1@x>"}, survey{}, &storage.Sighting{Folder: "Archive"}, time.Now())
	if !k.Holds || k.Replaces != "" {
		t.Errorf("got %+v", k)
	}
}
