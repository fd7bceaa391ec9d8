package outbox

import (
	"fmt"
	"maps"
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

// pageSize is how many files one page lists.
const pageSize = 25

// A page is the data of the template "outbox".
type page struct {
	pager
	Owner      string
	CSRFToken  string
	Outcome    string // of the last action
	Meters     []meter
	Items      []item
	Extensions []choice
	Lifetimes  []choice
	Defaults   policy.Defaults
	Overrides  policy.Overrides
	Boards     []board.Board
	HasToken   bool // for the API
}

func (o *Outbox) showOutbox(req *request) error {
	sendings, err := o.store.SendingsOf(req.owner)
	if err != nil {
		return fmt.Errorf("listing the sendings: %w", err)
	}
	settings, err := policy.SettingsOf(o.store, req.owner)
	if err != nil {
		return fmt.Errorf("reading the settings: %w", err)
	}
	boards, err := board.Of(o.store, req.owner)
	if err != nil {
		return fmt.Errorf("listing the boards: %w", err)
	}

	now := time.Now()
	meters, turns := o.reviewAccounts(req.owner, sendings, now)
	number, _ := strconv.Atoi(req.r.FormValue("page")) // the first, if it is missing
	shown, pager := paginate(sendings, number)
	items, err := o.loadItems(shown, turns, now)
	if err != nil {
		return err
	}

	extensions, lifetimes := o.durationChoices(settings)
	o.site.Render(req.w, http.StatusOK, "outbox", page{
		pager:      pager,
		Owner:      req.owner,
		CSRFToken:  req.csrfToken(),
		Outcome:    outcomes[req.r.FormValue("done")],
		Meters:     meters,
		Items:      items,
		Extensions: extensions,
		Lifetimes:  lifetimes,
		Defaults:   policy.DefaultsOf(o.cfg, settings),
		Overrides:  policy.OverridesOf(o.cfg.Current(), req.owner),
		Boards:     boards,
		HasToken:   settings.APISession != "",
	})
	return nil
}

// reviewAccounts returns a meter for what an owner has sent, and for each other account that is in
// use. turns has, the place of each expendable file in its account's order of eviction, counted from 1.
func (o *Outbox) reviewAccounts(owner string, all []storage.Sending, now time.Time) ([]meter, map[fileKey]int) {
	var meters []meter
	turns := map[fileKey]int{}
	eviction := expiry.Policy{IgnoreStatistics: o.cfg.Store.IgnoreStatistics}
	for _, account := range []storage.Account{
		{Owner: owner},
		{Owner: owner, Received: true},
		{Owner: owner, Received: true, Replies: true},
	} {
		sendings := slices.DeleteFunc(slices.Clone(all), func(s storage.Sending) bool { return s.Account != account })
		if account.Received && len(sendings) == 0 {
			continue
		}
		meters = append(meters, newMeter(account, policy.Quota(o.cfg, account), sendings, now))
		maps.Copy(turns, turnsOfFiles(sendings, eviction.Order(sendings, now)))
	}
	return meters, turns
}

// turnsOfFiles numbers the files of which every sending is in an order of eviction. A file goes
// with the last of its sendings.
func turnsOfFiles(all, order []storage.Sending) map[fileKey]int {
	left := map[fileKey]int{}
	for _, s := range all {
		left[keyOf(s)]++
	}
	turns := map[fileKey]int{}
	for _, s := range order {
		key := keyOf(s)
		left[key]--
		if left[key] == 0 {
			turn := len(turns) + 1
			turns[key] = turn
		}
	}
	return turns
}

// A pager is the place of one page among all.
type pager struct {
	Number int // from 0
	// Newer and Older are the queries of the pages next to it. Each is empty if there is none.
	Newer string
	Older string
}

// paginate returns the files on one page, newest first, out of sendings that are oldest first. It
// leaves out recordings on boards, which are shown there. A number that is out of range gives the
// nearest page.
func paginate(all []storage.Sending, number int) ([][]storage.Sending, pager) {
	listed := byFile(slices.DeleteFunc(slices.Clone(all), func(s storage.Sending) bool { return s.Board != "" }))
	slices.Reverse(listed)

	lastPage := (len(listed) - 1) / pageSize
	p := pager{Number: max(0, min(number, lastPage))}
	if p.Number > 0 {
		p.Newer = fmt.Sprint("?page=", p.Number-1)
	}
	if p.Number < lastPage {
		p.Older = fmt.Sprint("?page=", p.Number+1)
	}

	start := p.Number * pageSize
	return listed[start:min(start+pageSize, len(listed))], p
}

func (o *Outbox) loadItems(files [][]storage.Sending, turns map[fileKey]int, now time.Time) ([]item, error) {
	var items []item
	for _, sendings := range files {
		entries, err := o.loadEntries(sendings)
		if err != nil {
			return nil, err
		}
		if len(entries) > 0 {
			items = append(items, newItem(entries, turns[keyOf(sendings[0])], now))
		}
	}
	return items, nil
}

// A choice is one option of a select element.
type choice struct {
	Value  string
	Label  string
	Chosen bool
}

// choiceDays are the times that the page offers. The first is offered whatever the maximum lifetime.
var choiceDays = []int{1, 7, 30, 90, 365}

const defaultExtensionDays = 30

// durationChoices returns the options for extending a sending, and for the lifetime of new links.
func (o *Outbox) durationChoices(own policy.Settings) (extensions, lifetimes []choice) {
	usual := policy.DefaultsOf(o.cfg, policy.Settings{}).Lifetime
	lifetimes = []choice{{Label: "the usual time (" + units.Span(usual) + ")", Chosen: own.Lifetime == nil}}

	for i, days := range choiceDays {
		span := time.Duration(days) * units.Day
		if i > 0 && span > o.cfg.Current().Store.MaxLifetime.Std() {
			break
		}
		value := fmt.Sprintf("%dd", days)
		label := units.Span(span)
		isOwn := own.Lifetime != nil && *own.Lifetime == span
		extensions = append(extensions, choice{Value: value, Label: label, Chosen: days == defaultExtensionDays})
		lifetimes = append(lifetimes, choice{Value: value, Label: label, Chosen: isOwn})
	}
	return extensions, lifetimes
}
