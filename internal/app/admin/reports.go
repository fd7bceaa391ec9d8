package admin

import (
	"cmp"
	"math"
	"time"

	"cmmail/internal/account/policy"
	"cmmail/internal/mail/observed"
	"cmmail/internal/store/disk"
	"cmmail/storage"
)

// The commands that report on the whole store.
var (
	// List yields every sending, oldest first.
	List = define("list", listSendings)
	// Usage yields every account that has media.
	Usage = define("usage", listUsage)
	// Stats yields the totals.
	Stats = define("stats", countTotals)
)

// A Sending is one entry of "cmstore list --json".
type Sending struct {
	ID       string     `json:"id"`
	Name     string     `json:"name"`
	Type     string     `json:"type"`
	Size     int64      `json:"size"`
	Owner    string     `json:"owner"`
	Received bool       `json:"received,omitempty"`
	Kind     string     `json:"kind"`
	Access   string     `json:"access"`
	State    string     `json:"state"`
	Expires  *time.Time `json:"expires"` // null if it never does
	Links    []Link     `json:"links"`
	Created  time.Time  `json:"created"`
	From     string     `json:"from"`
	Subject  string     `json:"subject"`
	SHA256   string     `json:"sha256"`

	// Download says that the file is neither audio nor video, so that it is never played.
	Download bool `json:"download,omitempty"`
	// NoStatistics says that the use of the links is not recorded. Their figures are 0, and say nothing.
	NoStatistics   bool `json:"no_statistics,omitempty"`
	FixedExpiry    bool `json:"fixed_expiry,omitempty"`
	FromUnverified bool `json:"from_unverified,omitempty"`
}

// A Link is one recipient's use of a sending.
type Link struct {
	Recipient string          `json:"recipient"`
	WrittenAs string          `json:"written_as,omitempty"` // by the sender, if that differs
	Opened    int             `json:"opened"`
	Played    float64         `json:"played_s"`
	Downloads int             `json:"downloads"`
	Ranges    []storage.Range `json:"played_ranges,omitempty"` // in seconds
	Fraction  float64         `json:"played_fraction,omitempty"`
	First     time.Time       `json:"first_access,omitzero"`
	Last      time.Time       `json:"last_access,omitzero"`
	Revoked   bool            `json:"revoked,omitempty"`
}

func listSendings(sys *System, _ struct{}, yield func(Sending) error) error {
	for entry, err := range sys.Store.List() {
		if err != nil {
			return err
		}
		if err := yield(describeSending(entry)); err != nil {
			return err
		}
	}
	return nil
}

func describeSending(entry storage.Entry) Sending {
	sending := Sending{
		ID:       entry.ID,
		Name:     entry.Name,
		Type:     entry.Media.Type,
		Size:     entry.Size,
		Owner:    entry.Owner,
		Received: entry.Received,
		Kind:     entry.Kind(entry.Media),
		Access:   cmp.Or(string(entry.Privacy), "anyone"),
		State:    policy.State(entry.Sending, time.Now()),
		Links:    []Link{}, // JSON must have [] and not null.
		Created:  entry.Created,
		From:     entry.From,
		Subject:  entry.Subject,
		SHA256:   entry.SHA256,

		Download:       entry.Media.IsDownload(),
		NoStatistics:   entry.NoStatistics,
		FixedExpiry:    entry.FixedExpiry,
		FromUnverified: entry.FromUnverified(),
	}
	if !entry.Expires.IsZero() {
		sending.Expires = &entry.Expires
	}

	for _, link := range entry.Links {
		access := link.Access
		played := access.Seconds(entry.Media)
		fraction := min(1, storage.Sum(access.Fractions(entry.Media)))
		sending.Links = append(sending.Links, Link{
			Recipient: link.Recipient,
			WrittenAs: link.WrittenAs,
			Opened:    access.Opened,
			Played:    roundToThousandths(storage.Sum(played)),
			Downloads: access.Downloads,
			Ranges:    played,
			Fraction:  roundToThousandths(fraction),
			First:     access.First,
			Last:      access.Last,
			Revoked:   link.Revoked,
		})
	}
	return sending
}

func roundToThousandths(x float64) float64 {
	return math.Round(x*1000) / 1000
}

// An AccountUsage is how much of its quota an account uses, in bytes.
type AccountUsage struct {
	storage.Account
	Used  int64 `json:"used"`
	Quota int64 `json:"quota"`
}

func listUsage(sys *System, _ struct{}, yield func(AccountUsage) error) error {
	accounts, err := sys.Store.Usage()
	if err != nil {
		return err
	}
	for _, usage := range accounts {
		quota := policy.Quota(sys.Config, usage.Account)
		if err := yield(AccountUsage{Account: usage.Account, Used: usage.Bytes, Quota: quota}); err != nil {
			return err
		}
	}
	return nil
}

// Totals are figures of the whole store.
type Totals struct {
	Media       int            `json:"media"`
	StoredBytes int64          `json:"stored_bytes"`
	LinkedBytes int64          `json:"linked_bytes"` // what a copy for each link would take
	FreeBytes   int64          `json:"free_bytes"`
	Sendings    map[string]int `json:"sendings"` // by state
	Links       int            `json:"links"`
	Opened      int            `json:"links_opened"`
	Played      int            `json:"links_played"`
	Downloaded  int            `json:"links_downloaded"`
	Unrecorded  int            `json:"links_not_recorded,omitempty"`

	Observed *observed.Report `json:"observed,omitempty"` // nil if no mail has been observed
}

func countTotals(sys *System, _ struct{}, yield func(Totals) error) error {
	free, err := disk.Free(sys.Config.DataDir)
	if err != nil {
		return err
	}
	totals := Totals{
		FreeBytes: free,
		Sendings:  map[string]int{policy.Live: 0, policy.Held: 0, policy.Expendable: 0},
	}
	totals.Observed, err = observed.Read(sys.Store)
	if err != nil {
		return err
	}

	counted := map[string]bool{} // Several sendings may share one media.
	for entry, err := range sys.Store.List() {
		if err != nil {
			return err
		}
		if !counted[entry.MediaID] {
			counted[entry.MediaID] = true
			totals.Media++
			totals.StoredBytes += entry.Size
		}
		totals.Sendings[policy.State(entry.Sending, time.Now())]++
		totals.addLinks(entry)
	}
	return yield(totals)
}

func (t *Totals) addLinks(entry storage.Entry) {
	for _, link := range entry.Links {
		t.Links++
		t.LinkedBytes += entry.Size
		if entry.NoStatistics {
			t.Unrecorded++
		}
		if link.Access.Opened > 0 {
			t.Opened++
		}
		if len(link.Access.Played) > 0 || len(link.Access.Served) > 0 {
			t.Played++
		}
		if link.Access.Downloads > 0 {
			t.Downloaded++
		}
	}
}
