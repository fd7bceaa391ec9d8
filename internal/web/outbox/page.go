package outbox

import (
	"cmp"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"time"

	"cmmail/expiry"
	"cmmail/internal/account/policy"
	"cmmail/internal/text/units"
	"cmmail/internal/web/board"
	"cmmail/storage"
)

const pageSize = 25

// A page is all that the template shows.
type page struct {
	Owner, Proof, Outcome string
	Meters                []meter
	Items                 []item
	Number                int
	Newer, Older          string // queries of the pages next to this one; empty if there is none
	Extensions, Lifetimes []choice
	Defaults              policy.Defaults
	Boards                []board.Board
	HasToken              bool
}

// A meter is one quota as a ring of 100 units (thesis §3.8.1).
type meter struct {
	Title                         string
	Quota, Safe, Expendable, Free int64
	SafePercent, UsedPercent      float64
}

type item struct {
	storage.Entry
	Place      string // what will become of it, in words
	Expendable bool
	Strips     []strip
}

// A strip is one recipient's link along the media's timeline.
type strip struct {
	storage.LinkEntry
	Bars    [][2]float64 // start and width, in per cent
	Summary string
}

type choice struct {
	Value, Label string
	Chosen       bool
}

func (o *Outbox) show(v *visit) error {
	all, err := o.store.SendingsOf(v.owner)
	settings, settingsErr := policy.SettingsOf(o.store, v.owner)
	boards, boardsErr := board.Of(o.store, v.owner)
	if err := cmp.Or(err, settingsErr, boardsErr); err != nil {
		return err
	}
	now := time.Now()
	p := page{Owner: v.owner, Proof: v.proof(), Outcome: outcomes[v.r.FormValue("done")], Defaults: policy.DefaultsOf(o.cfg, settings)}
	p.Boards, p.HasToken = boards, settings.APIPass != ""
	p.Extensions, p.Lifetimes = o.choices(settings)

	turns := map[string]int{}
	for _, account := range []storage.Account{{Owner: v.owner}, {Owner: v.owner, Received: true}, {Owner: v.owner, Received: true, Replies: true}} {
		own := slices.DeleteFunc(slices.Clone(all), func(s storage.Sending) bool { return s.Account != account })
		if len(own) > 0 || !account.Received {
			p.Meters = append(p.Meters, measure(account, policy.Quota(o.cfg, account), own, now))
		}
		for i, s := range (expiry.Policy{IgnoreStatistics: o.cfg.Store.IgnoreStatistics}).Order(own, now) {
			turns[s.ID] = i + 1
		}
	}

	all = slices.DeleteFunc(all, func(s storage.Sending) bool { return s.Board != "" }) // those are on their boards
	slices.Reverse(all)
	p.Number, _ = strconv.Atoi(v.r.FormValue("page"))
	p.Number = max(0, min(p.Number, (len(all)-1)/pageSize))
	if all = all[p.Number*pageSize:]; len(all) > pageSize {
		all, p.Older = all[:pageSize], fmt.Sprint("?page=", p.Number+1)
	}
	if p.Number > 0 {
		p.Newer = fmt.Sprint("?page=", p.Number-1)
	}
	for _, s := range all {
		e, err := o.store.Entry(s.ID)
		if errors.Is(err, storage.ErrUnknownSending) {
			continue
		} else if err != nil {
			return err
		}
		p.Items = append(p.Items, describe(e, turns[e.ID], now))
	}
	o.pages.Render(v.w, http.StatusOK, "outbox", p)
	return nil
}

// measure counts each media once, and as expendable only if all its sendings are.
func measure(account storage.Account, quota int64, sendings []storage.Sending, now time.Time) meter {
	sizes, safe := map[string]int64{}, map[string]bool{}
	for _, s := range sendings {
		sizes[s.MediaID] = s.Size
		safe[s.MediaID] = safe[s.MediaID] || policy.State(s, now) != policy.Expendable
	}
	m := meter{Title: "Sent", Quota: quota}
	if account.Replies {
		m.Title = "Replies"
	} else if account.Received {
		m.Title = "Received"
	}
	for id, size := range sizes {
		if safe[id] {
			m.Safe += size
		} else {
			m.Expendable += size
		}
	}
	percent := func(n int64) float64 { return min(100, 100*float64(n)/float64(max(quota, 1))) }
	m.Free, m.SafePercent, m.UsedPercent = max(0, quota-m.Safe-m.Expendable), percent(m.Safe), percent(m.Safe+m.Expendable)
	return m
}

func describe(e storage.Entry, turn int, now time.Time) item {
	it := item{Entry: e, Expendable: turn > 0}
	switch {
	case turn == 1:
		it.Place = "First to go when room is needed"
	case turn > 1:
		it.Place = fmt.Sprintf("Number %d to go when room is needed", turn)
	case !e.IsLive(now) && e.QuotedUntil.After(now):
		it.Place = "Kept while a reply quotes it"
	case policy.State(e.Sending, now) == policy.Held:
		it.Place = "Kept while a mailbox here has the mail"
	case !e.IsLive(now) && e.Holder != "":
		it.Place = "Kept until the mail has been delivered"
	case !e.IsLive(now):
		it.Place = "Kept while another mail needs the same file"
	default:
		it.Place = "Safe from deletion"
	}
	for _, link := range e.Links {
		s := strip{LinkEntry: link, Summary: summary(link.Access, e.Media)}
		for _, r := range link.Access.Fractions(e.Media) {
			s.Bars = append(s.Bars, [2]float64{100 * r[0], 100 * (r[1] - r[0])})
		}
		it.Strips = append(it.Strips, s)
	}
	return it
}

// summary speaks of the link and not of the person, who may have passed it on.
func summary(a storage.Access, m storage.Media) string {
	played := fmt.Sprintf("%.0f%% played", max(1, min(100, 100*storage.Sum(a.Fractions(m)))))
	switch begun := len(a.Played)+len(a.Served) > 0; {
	case begun && a.Downloads > 0:
		return played + ", and downloaded"
	case begun:
		return played
	case a.Downloads > 0:
		return "Downloaded"
	case a.Opened > 0:
		return "Opened, perhaps by a mail scanner"
	}
	return "Not opened"
}

func (o *Outbox) choices(own policy.Settings) (extensions, lifetimes []choice) {
	usual := policy.DefaultsOf(o.cfg, policy.Settings{}).Lifetime
	lifetimes = []choice{{Label: "the usual time (" + units.Span(usual) + ")", Chosen: own.Lifetime == nil}}
	for _, days := range []time.Duration{1, 7, 30, 90, 365} {
		span := days * units.Day
		c := choice{Value: fmt.Sprintf("%dd", days), Label: units.Span(span), Chosen: days == 30}
		if span <= o.cfg.Store.MaxLifetime.Std() || days == 1 {
			extensions = append(extensions, c)
			c.Chosen = own.Lifetime != nil && *own.Lifetime == span
			lifetimes = append(lifetimes, c)
		}
	}
	return extensions, lifetimes
}
