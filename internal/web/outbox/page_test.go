package outbox

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"cmmail/internal/account/policy"
	"cmmail/internal/app/config"
	"cmmail/internal/text/units"
	"cmmail/storage"
)

var (
	noon   = time.Date(2030, 1, 1, 12, 0, 0, 0, time.UTC)
	past   = noon.Add(-time.Hour)
	future = noon.Add(time.Hour)
)

func TestMeterCountsEachMediaOnce(t *testing.T) {
	sendings := []storage.Sending{
		{MediaID: "shared", Size: 10, Expires: future},
		{MediaID: "shared", Size: 10, Expires: past},
		{MediaID: "held", Size: 20, Expires: past, Keepers: 1},
		{MediaID: "expired", Size: 40, Expires: past},
	}
	for _, want := range []meter{
		{Title: "Sent", Quota: 200, Safe: 30, Expendable: 40, Free: 130, SafePercent: 15, UsedPercent: 35},
		{Title: "Sent", Quota: 60, Safe: 30, Expendable: 40, SafePercent: 50, UsedPercent: 100},
	} {
		if got := newMeter(storage.Account{}, want.Quota, sendings, noon); got != want {
			t.Errorf("got %+v, want %+v", got, want)
		}
	}
}

func TestPaginate(t *testing.T) {
	for _, c := range []struct {
		sendings, number int
		shown            int
		first            string
		want             pager
	}{
		{sendings: 0, number: 3},
		{sendings: 25, number: 1, shown: 25, first: "24"},
		{sendings: 26, number: -1, shown: 25, first: "25", want: pager{Older: "?page=1"}},
		{sendings: 26, number: 9, shown: 1, first: "0", want: pager{Number: 1, Newer: "?page=0"}},
		{sendings: 51, number: 1, shown: 25, first: "25", want: pager{Number: 1, Newer: "?page=0", Older: "?page=2"}},
	} {
		var all []storage.Sending
		for i := range c.sendings {
			all = append(all, storage.Sending{ID: fmt.Sprint(i), Name: fmt.Sprint(i)}, storage.Sending{Board: "on a board"})
		}
		shown, got := paginate(all, c.number)
		if got != c.want || len(shown) != c.shown || (len(shown) > 0 && shown[0][0].ID != c.first) {
			t.Errorf("page %d of %d sendings: %d are shown, with %+v", c.number, c.sendings, len(shown), got)
		}
	}
}

func TestDescribeEviction(t *testing.T) {
	for want, c := range map[string]struct {
		sending storage.Sending
		turn    int
	}{
		"First to go when room is needed":             {sending: storage.Sending{Expires: past}, turn: 1},
		"Number 2 to go when room is needed":          {sending: storage.Sending{Expires: past}, turn: 2},
		"Safe from deletion":                          {sending: storage.Sending{Expires: future, Keepers: 1}},
		"Kept while a reply quotes it":                {sending: storage.Sending{Expires: past, QuotedUntil: future}},
		"Kept while a mailbox here has the mail":      {sending: storage.Sending{Expires: past, Keepers: 1}},
		"Kept until the mail has been delivered":      {sending: storage.Sending{Expires: past, Holder: "queued"}},
		"Kept while another mail needs the same file": {sending: storage.Sending{Expires: past}},

		"Kept for now": {sending: storage.Sending{Expires: past, QuotedUntil: future, NoStatistics: true}},
	} {
		if got := describeEviction(c.sending, c.turn, noon); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}

func TestDescribeAccess(t *testing.T) {
	for want, access := range map[string]storage.Access{
		"Not opened":                        {},
		"Opened, perhaps by a mail scanner": {Opened: 2},
		"Downloaded":                        {Opened: 2, Downloads: 1},
		"Partly downloaded":                 {Opened: 2, Fetched: []storage.Range{{0, 0.5}}},
		"1% played":                         {Played: []storage.Range{{0, 0.01}}},
		"50% played":                        {Served: []storage.Range{{0.25, 0.75}}},
		"100% played, and downloaded":       {Played: []storage.Range{{0, 100}}, Downloads: 1},
	} {
		if got := describeAccess(access, storage.Media{Duration: 100 * time.Second}); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}

// values returns the value of each choice, with a star if it is chosen.
func values(choices []choice) []string {
	var all []string
	for _, c := range choices {
		if c.Chosen {
			c.Value += "*"
		}
		all = append(all, c.Value)
	}
	return all
}

func TestChoicesStayWithinTheMaximumLifetime(t *testing.T) {
	o := &Outbox{cfg: &config.Config{Store: config.Store{MaxLifetime: config.Duration(30 * units.Day)}}}
	extensions, lifetimes := o.durationChoices(policy.Settings{Lifetime: new(7 * units.Day)})
	if got := values(extensions); !slices.Equal(got, []string{"1d", "7d", "30d*"}) {
		t.Errorf("extensions: %q", got)
	}
	if got := values(lifetimes); !slices.Equal(got, []string{"", "1d", "7d*", "30d"}) {
		t.Errorf("lifetimes: %q", got)
	}

	o.cfg.Store.MaxLifetime = config.Duration(time.Hour)
	_, lifetimes = o.durationChoices(policy.Settings{})
	if got := values(lifetimes); !slices.Equal(got, []string{"*", "1d"}) {
		t.Errorf("lifetimes, with an hour at most: %q", got)
	}
}
