package outbox

import (
	"bytes"
	"log/slog"
	"net/http"
	"path"
	"strings"
	"testing"
	"time"

	"cmmail/crypto"
	"cmmail/internal/account/session"
	"cmmail/internal/media/sniff"
	"cmmail/internal/testenv"
	"cmmail/internal/testenv/testconfig"
	"cmmail/internal/testenv/teststore"
	"cmmail/internal/text/units"
	"cmmail/storage"
)

const ruledOwner = "a@sender.test"

func newFixtureWithRules(t *testing.T) *fixture {
	cfg := testconfig.Load(t, `incoming.quota = "2KB"`, `rule = [
		{to = ["kept@y.test"], attachments = "keep"},
		{to = ["short@y.test"], lifetime = "2d", statistics = false},
		{to = ["private@y.test"], access = "recipient"},
		{to = ["sealed@y.test"], access = "sealed"},
		{to = ["voicemail@sender.test"], owner = "recipient"},
		{to = ["journal@sender.test"], hidden = true},
		{from = ["a@sender.test"], to = ["*@partner.test"], other_files = "1KB"},
	]`)
	store := teststore.Open(t)
	return &fixture{Outbox: New(cfg, store.Store, nil, slog.New(slog.DiscardHandler)), t: t, clock: store}
}

func TestEachLinkFollowsItsRules(t *testing.T) {
	type terms struct {
		owner                     string
		days                      time.Duration
		privacy                   storage.Privacy
		fixedExpiry, noStatistics bool
	}
	f := newFixtureWithRules(t)
	recipients := "b@y.test,short@y.test,private@y.test,voicemail@sender.test,journal@sender.test,c@y.test"
	answer := f.send(ruledOwner, "expires=7d&to="+recipients)
	for i, want := range []terms{
		{owner: ruledOwner, days: 7},
		{owner: ruledOwner, days: 2, fixedExpiry: true, noStatistics: true},
		{owner: ruledOwner, days: 7, privacy: storage.ForRecipient},
		{owner: "voicemail@sender.test"},
		{owner: "journal@sender.test"},
		{owner: ruledOwner, days: 7},
	} {
		link, err := f.store.Resolve(crypto.Token(path.Base(answer.Links[i].URL)))
		testenv.Check(t, err)
		s := link.Sending
		got := terms{owner: s.Owner, privacy: s.Privacy, fixedExpiry: s.FixedExpiry, noStatistics: s.NoStatistics}
		if !s.Received {
			got.days = s.Expires.Sub(s.Created) / units.Day
		}
		if got != want || link.Recipient != strings.Split(recipients, ",")[i] {
			t.Errorf("%s: got %+v, want %+v", link.Recipient, got, want)
		}
	}
}

func TestLinksThatTheRulesForbidAreRefusedWhole(t *testing.T) {
	f := newFixtureWithRules(t)
	token := f.token(session.API, ruledOwner)
	for recipient, status := range map[string]int{
		"kept@y.test":           http.StatusUnprocessableEntity,
		"sealed@y.test":         http.StatusUnprocessableEntity,
		"voicemail@sender.test": http.StatusInsufficientStorage,
	} {
		answer := f.want(status, askForLinks(token, "to=b@y.test,"+recipient, testenv.WAV(3000, 1)))
		if !strings.Contains(answer.Body.String(), "/outbox/api/mail") {
			t.Errorf("%s: got %s", recipient, answer.Body)
		}
	}
	if stored, err := f.store.SendingsOf(ruledOwner); err != nil || len(stored) > 0 {
		t.Errorf("stored %+v, %v", stored, err)
	}
}

func TestOtherFilesNeedTheRuleForEveryRecipient(t *testing.T) {
	f := newFixtureWithRules(t)
	token := f.token(session.API, ruledOwner)
	text := bytes.Repeat([]byte("text "), 300)
	answer := f.want(http.StatusCreated, askForLinks(token, "to=b@partner.test&name=a.txt", text)).Body.String()
	if !strings.Contains(answer, `"name":"a.txt","type":"`+sniff.OtherType) {
		t.Errorf("got %s", answer)
	}
	f.want(http.StatusUnsupportedMediaType, askForLinks(token, "to=b@partner.test", text[:999]))
	f.want(http.StatusUnsupportedMediaType, askForLinks(token, "to=b@partner.test,b@y.test", text))
	f.want(http.StatusUnsupportedMediaType, askForLinks(f.token(session.API, "z@sender.test"), "to=b@partner.test", text))

	for owner, wantsMedia := range map[string]bool{ruledOwner: false, "z@sender.test": true} {
		page := f.want(http.StatusOK, f.logIn(owner).get("/outbox/compose")).Body.String()
		if strings.Contains(page, `accept="audio/*,video/*"`) != wantsMedia {
			t.Errorf("%s: got %s", owner, page)
		}
	}
}
