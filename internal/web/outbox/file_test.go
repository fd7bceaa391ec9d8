package outbox

import (
	"maps"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"cmmail/internal/account/policy"
	"cmmail/internal/app/config"
	"cmmail/internal/media/sniff"
	"cmmail/internal/testenv"
	"cmmail/internal/text/units"
	"cmmail/storage"
)

// commit stores one mail of a@x, with one file.
func (f *fixture) commit(mediaType string, shares ...storage.Share) []storage.Grant {
	upload, err := f.store.NewUpload()
	testenv.Check(f.t, err)
	upload.Write([]byte(mediaType))
	testenv.Check(f.t, upload.Close())
	for i := range shares {
		shares[i].Owner = "a@x"
	}
	grants, err := f.store.Commit(storage.Batch{
		From:   "Boss <boss@corp.test>",
		Files:  []storage.File{{Upload: upload, Name: "file", Type: mediaType}},
		Shares: shares,
	})
	testenv.Check(f.t, err)
	return grants
}

func (f *fixture) link(grant storage.Grant, recipient int) *storage.Link {
	link, err := f.store.Resolve(grant.Tokens[recipient][0])
	testenv.Check(f.t, err)
	return link
}

// wantOnPage checks how often the outbox has each text, and returns it.
func (f *fixture) wantOnPage(b browser, counts map[string]int) string {
	f.t.Helper()
	page := f.want(http.StatusOK, b.get("/outbox")).Body.String()
	for text, want := range counts {
		if got := strings.Count(page, text); got != want {
			f.t.Errorf("the page has %q %d times, want %d", text, got, want)
		}
	}
	return page
}

func TestAnAliasIsOneRowInWhicheverSendingsItsMembersAre(t *testing.T) {
	f := newFixture(t)
	a := f.logIn("a@x")
	grants := f.commit("audio/wav",
		storage.Share{Recipients: []string{"member1@y", "member2@y", "bob@y"}, WrittenAs: []string{"team@y", "Team@y", ""}},
		storage.Share{Recipients: []string{"member3@y"}, WrittenAs: []string{"team@y"}, NoStatistics: true},
	)
	f.store.Record(f.link(grants[0], 0), storage.Access{Served: []storage.Range{{0, 0.5}}})
	f.store.Record(f.link(grants[0], 1), storage.Access{Served: []storage.Range{{0.25, 0.75}}})
	page := f.wantOnPage(a, map[string]int{"<article": 1, "<bdi>team@y": 1, "member": 0, "75% played": 1})

	revoke := "/outbox/sendings/" + grants[0].Sendings[0] + "/revoke"
	entry, err := f.store.Entry(grants[0].Sendings[0])
	testenv.Check(t, err)
	f.want(http.StatusNotFound, a.post(revoke, "link="+entry.Links[0].ID))

	team := regexp.MustCompile(`name="link" value="(\w+)"`).FindStringSubmatch(page)[1]
	f.wantOutcome("revoked", a.post(revoke, "link="+team))
	f.wantOutcome("revoked", a.post(revoke, "link="+team))
	got := []storage.Ending{
		f.link(grants[0], 0).Ended, f.link(grants[0], 1).Ended, f.link(grants[1], 0).Ended, f.link(grants[0], 2).Ended,
	}
	if !slices.Equal(got, []storage.Ending{storage.Revoked, storage.Revoked, storage.Revoked, ""}) {
		t.Errorf("the links' endings are %q", got)
	}
	f.wantOnPage(a, map[string]int{"Withdrawn": 1})

	f.wantOutcome("deleted", a.post("/outbox/sendings/"+grants[0].Sendings[0]+"/delete", "whole=yes"))
	f.wantOnPage(a, map[string]int{"<article": 0})
}

func TestAnOwnerCannotExtendWhatARuleHasFixed(t *testing.T) {
	f := newFixture(t)
	a := f.logIn("a@x")
	expires := time.Now().Add(units.Day).Truncate(time.Second)
	fixed := storage.Share{Recipients: []string{"bob@y"}, Expires: expires, FixedExpiry: true}
	grants := f.commit("audio/wav", fixed, storage.Share{Recipients: []string{"carol@y"}, Expires: expires})
	f.commit("video/mp4", fixed)
	f.wantOnPage(a, map[string]int{"Extend by": 1, "set by your administrator": 1, "Only your administrator": 1})

	f.want(http.StatusForbidden, a.post("/outbox/sendings/"+grants[0].Sendings[0]+"/extend", "by=7d&whole=yes"))
	f.wantOutcome("partly-extended", a.post("/outbox/sendings/"+grants[1].Sendings[0]+"/extend", "by=7d&whole=yes"))
	if !f.link(grants[0], 0).Sending.Expires.Equal(expires) || !f.link(grants[1], 0).Sending.Expires.After(expires) {
		t.Error("only the sending that is not fixed must last longer")
	}
}

func TestThePageClaimsNothingThatIsNotKnown(t *testing.T) {
	f := newFixture(t)
	f.commit("audio/wav", storage.Share{Recipients: []string{"bob@y"}, NoStatistics: true})
	received := storage.Share{Account: storage.Account{Received: true}, Recipients: []string{"a@x"}}
	grants := f.commit(sniff.OtherType, received)
	f.store.Record(f.link(grants[0], 0), storage.Access{Downloads: 1})
	f.wantOnPage(f.logIn("a@x"), map[string]int{
		"Use is not recorded": 1, "Not opened": 0, `class="strip"`: 0,
		"Downloaded": 1, ">Download<": 1, "Said to be from <bdi>Boss &lt;boss@corp.test": 1,
	})
}

func TestTheSettingsOfferNothingThatARuleDecides(t *testing.T) {
	f := newFixture(t)
	a := f.logIn("a@x")
	f.wantOutcome("saved", a.post("/outbox/defaults", "lifetime=7d"))
	f.cfg.Rules = []config.Rule{{Lifetime: new(config.Duration(units.Day))}, {To: []string{"*@y"}, Receipts: new(false)}}
	f.wantOnPage(a, map[string]int{`name="lifetime"`: 0, `name="receipts"`: 1, "may decide otherwise": 1})

	f.wantOutcome("saved", a.post("/outbox/defaults", ""))
	settings, err := policy.SettingsOf(f.store, "a@x")
	if err != nil || settings.Lifetime == nil {
		t.Errorf("the owner's own lifetime is gone: %v", err)
	}
}

func TestAFileIsEvictedInTheTurnOfItsLastSending(t *testing.T) {
	twice := storage.Sending{Name: "twice"}
	once := storage.Sending{Name: "once"}
	halfLive := storage.Sending{Name: "half live"}
	got := turnsOfFiles(
		[]storage.Sending{twice, twice, once, halfLive, halfLive},
		[]storage.Sending{twice, halfLive, once, twice},
	)
	if !maps.Equal(got, map[fileKey]int{keyOf(once): 1, keyOf(twice): 2}) {
		t.Errorf("got %v", got)
	}
}
