package expiry

import (
	"slices"
	"testing"
	"time"

	"cmmail/storage"
)

func TestRank(t *testing.T) {
	played := func(recipient string, seconds float64) storage.LinkEntry {
		return storage.LinkEntry{Recipient: recipient, Access: storage.Access{Played: []storage.Range{{0, seconds}}}}
	}
	opened := storage.LinkEntry{Recipient: "c@x", Access: storage.Access{Opened: 3}}
	downloaded := storage.LinkEntry{Recipient: "c@x", Access: storage.Access{Downloads: 1}}
	halfDownloaded := storage.LinkEntry{Access: storage.Access{Fetched: []storage.Range{{0, 0.5}}}}
	revoked := storage.LinkEntry{Recipient: "c@x", Revoked: true}
	ownCopy := storage.LinkEntry{Recipient: "A@x"}

	for name, c := range map[string]struct {
		links []storage.LinkEntry
		want  int
	}{
		"only opened":              {links: []storage.LinkEntry{opened}, want: Unplayed},
		"half downloaded":          {links: []storage.LinkEntry{halfDownloaded}, want: Unplayed},
		"half played":              {links: []storage.LinkEntry{played("b@x", 5)}, want: Begun},
		"one of two has finished":  {links: []storage.LinkEntry{played("b@x", 10), opened}, want: Begun},
		"played or downloaded":     {links: []storage.LinkEntry{played("b@x", 9), downloaded}, want: Finished},
		"the other is revoked":     {links: []storage.LinkEntry{played("b@x", 10), revoked}, want: Finished},
		"the other is the owner's": {links: []storage.LinkEntry{played("b@x", 10), ownCopy}, want: Finished},
		"only the owner's":         {links: []storage.LinkEntry{ownCopy}, want: Unplayed},
	} {
		entry := storage.Entry{Links: c.links, Media: storage.Media{Duration: 10 * time.Second}}
		entry.Owner = "a@x"
		if got := (Policy{}).Rank(entry); got != c.want {
			t.Errorf("%s: got rank %d, want %d", name, got, c.want)
		}
	}
}

func TestNoRecordIsNotTakenForNeverPlayed(t *testing.T) {
	entry := storage.Entry{Links: []storage.LinkEntry{{Recipient: "b@x"}}}
	entry.NoStatistics = true
	if got := (Policy{}).Rank(entry); got != Begun {
		t.Errorf("got rank %d", got)
	}
	entry.Links[0].Revoked = true
	if got := (Policy{}).Rank(entry); got != Finished {
		t.Errorf("with its link revoked: got rank %d", got)
	}
}

func idsOf(sendings []storage.Sending) string {
	ids := ""
	for _, s := range sendings {
		ids += s.ID
	}
	return ids
}

func TestChooseEvictsSharedMediaOnlyAsAWhole(t *testing.T) {
	candidates := []storage.Candidate{
		{Sending: storage.Sending{ID: "a", MediaID: "shared", Size: 10}, Sharers: 2},
		{Sending: storage.Sending{ID: "b", MediaID: "single", Size: 10}, Sharers: 1},
		{Sending: storage.Sending{ID: "c", MediaID: "shared", Size: 10}, Sharers: 2},
	}
	for need, want := range map[int64]string{10: "b", 11: "bac", 21: ""} {
		if got := idsOf(Policy{}.Choose(need, slices.Values(candidates))); got != want {
			t.Errorf("for %d bytes: got %q, want %q", need, got, want)
		}
	}
}

func TestOrderLeavesOutMediaThatIsNeeded(t *testing.T) {
	now := time.Unix(1_800_000_000, 0)
	past := now.Add(-time.Hour)
	sendings := []storage.Sending{
		{ID: "a", MediaID: "1", Expires: past, Rank: Unplayed},
		{ID: "b", MediaID: "2", Expires: past, Rank: Finished},
		{ID: "c", MediaID: "3", Expires: past},
		{ID: "d", MediaID: "3", Expires: now.Add(time.Hour)},
		{ID: "e", MediaID: "4", Expires: past, Keepers: 1},
		{ID: "f", MediaID: "5", Expires: past, Holder: "queued"},
	}
	for policy, want := range map[Policy]string{{}: "ba", {IgnoreStatistics: true}: "ab"} {
		if got := idsOf(policy.Order(sendings, now)); got != want {
			t.Errorf("%+v: got %q, want %q", policy, got, want)
		}
	}
}
