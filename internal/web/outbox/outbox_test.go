package outbox

import (
	"bytes"
	"encoding/json"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"testing"
	"time"

	"cmmail/crypto"
	"cmmail/internal/account/policy"
	"cmmail/internal/account/session"
	"cmmail/internal/app/config"
	"cmmail/internal/testenv"
	"cmmail/internal/testenv/teststore"
	"cmmail/internal/text/units"
	"cmmail/internal/web/board"
)

// A fixture is an outbox on an empty store. It has no MTA, and so sends no mail.
type fixture struct {
	*Outbox
	t     *testing.T
	clock *teststore.Store
}

func newFixture(t *testing.T) *fixture {
	cfg := &config.Config{
		SMTP: config.SMTP{MaxSize: 2000},
		Store: config.Store{
			Quota:       3000,
			Lifetime:    config.Duration(30 * units.Day),
			MaxLifetime: config.Duration(90 * units.Day),
		},
		Access: config.Access{Domains: map[string]string{"bank.test": "sealed", "law.test": "recipient"}},
	}
	testenv.Check(t, cfg.PublicURL.UnmarshalText([]byte("https://media.test")))
	store := teststore.Open(t)
	return &fixture{Outbox: New(cfg, store.Store, nil, slog.New(slog.DiscardHandler)), t: t, clock: store}
}

func (f *fixture) token(kind session.Kind, owner string) crypto.Token {
	token, err := session.New(f.store, kind, owner, time.Hour)
	testenv.Check(f.t, err)
	return token
}

// want serves a request, and checks the status of the answer.
func (f *fixture) want(status int, r *http.Request) *httptest.ResponseRecorder {
	f.t.Helper()
	w := httptest.NewRecorder()
	f.ServeHTTP(w, r)
	if w.Code != status {
		f.t.Fatalf("%s %s: got %d, want %d: %s", r.Method, r.URL, w.Code, status, w.Body)
	}
	return w
}

// A browser makes the requests of one session. The zero value is not logged in.
type browser struct {
	cookie crypto.Token
}

func (f *fixture) logIn(owner string) browser {
	return browser{cookie: f.token(session.Browser, owner)}
}

func (b browser) csrfToken() string {
	return (&request{session: b.cookie}).csrfToken()
}

func (b browser) send(method, path, form string) *http.Request {
	r := httptest.NewRequest(method, path, strings.NewReader(form))
	r.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	if b.cookie != "" {
		r.AddCookie(&http.Cookie{Name: cookieName, Value: string(b.cookie)})
	}
	return r
}

func (b browser) get(path string) *http.Request {
	return b.send(http.MethodGet, path, "")
}

// post submits a form with the right CSRF token.
func (b browser) post(path, form string) *http.Request {
	return b.send(http.MethodPost, path, form+"&proof="+b.csrfToken())
}

// wantOutcome serves a form, and checks which outcome the outbox then shows.
func (f *fixture) wantOutcome(want string, r *http.Request) {
	f.t.Helper()
	location, err := url.Parse(f.want(http.StatusSeeOther, r).Header().Get("Location"))
	testenv.Check(f.t, err)
	if got := location.Query().Get("done"); got != want || outcomes[got] == "" {
		f.t.Errorf("%s: the outcome is %q, want %q", r.URL, got, want)
	}
}

// askForLinks returns an API request with a file as its body.
func askForLinks(token crypto.Token, query string, file []byte) *http.Request {
	r := httptest.NewRequest(http.MethodPost, "/outbox/api/links?"+query, bytes.NewReader(file))
	r.Header.Set("Authorization", "Bearer "+string(token))
	return r
}

type linksAnswer struct {
	ID      string
	Expires time.Time
	Links   []struct{ Recipient, URL string }
}

// send stores a file for an owner through the API.
func (f *fixture) send(owner, query string) linksAnswer {
	f.t.Helper()
	w := f.want(http.StatusCreated, askForLinks(f.token(session.API, owner), query, testenv.WAV(1500, 1)))
	var answer linksAnswer
	testenv.Check(f.t, json.Unmarshal(w.Body.Bytes(), &answer))
	return answer
}

func TestPageListsOnlyTheOwnersMedia(t *testing.T) {
	f := newFixture(t)
	f.send("a@x", "to=b@y&name=mine.wav")
	f.send("z@x", "to=b@y&name=theirs.wav")
	a := f.logIn("a@x")

	page := f.want(http.StatusOK, a.get("/outbox")).Body.String()
	if !strings.Contains(page, "mine.wav") || strings.Contains(page, "theirs.wav") {
		t.Errorf("got %s", page)
	}
	if !strings.Contains(page, a.csrfToken()) || strings.Contains(page, string(a.cookie)) {
		t.Error("the page must have the CSRF token, and not the cookie")
	}
	if page := f.want(http.StatusOK, browser{}.get("/outbox")).Body.String(); strings.Contains(page, "mine.wav") {
		t.Errorf("without a session: %s", page)
	}
}

func TestFormsNeedTheSessionItsTokenAndTheSameOrigin(t *testing.T) {
	f := newFixture(t)
	path := "/outbox/sendings/" + f.send("a@x", "to=b@y").ID + "/delete"
	a := f.logIn("a@x")

	f.want(http.StatusForbidden, browser{}.post(path, ""))
	f.want(http.StatusForbidden, browser{cookie: f.token(session.API, "a@x")}.post(path, ""))
	f.want(http.StatusForbidden, a.send(http.MethodPost, path, ""))
	f.want(http.StatusForbidden, a.send(http.MethodPost, path, "proof="+f.logIn("a@x").csrfToken()))
	f.want(http.StatusNotFound, f.logIn("z@x").post(path, ""))
	foreign := a.post(path, "")
	foreign.Header.Set("Sec-Fetch-Site", "same-site")
	f.want(http.StatusForbidden, foreign)

	f.wantOutcome("deleted", a.post(path, ""))
	f.want(http.StatusNotFound, a.post(path, ""))
}

func TestExtendingSaysWhenItIsCapped(t *testing.T) {
	f := newFixture(t)
	path := "/outbox/sendings/" + f.send("a@x", "to=b@y").ID + "/extend"
	a := f.logIn("a@x")
	f.want(http.StatusBadRequest, a.post(path, "by=0d"))
	f.want(http.StatusBadRequest, a.post(path, "by=soon"))
	f.wantOutcome("extended", a.post(path, "by=30d"))
	f.wantOutcome("capped", a.post(path, "by=31d"))
}

func TestDefaultsAreSaved(t *testing.T) {
	f := newFixture(t)
	f.wantOutcome("saved", f.logIn("a@x").post("/outbox/defaults", "lifetime=7d&reminders=on"))
	settings, err := policy.SettingsOf(f.store, "a@x")
	testenv.Check(t, err)
	want := policy.Defaults{Lifetime: 7 * units.Day, Reminders: true}
	if got := policy.DefaultsOf(f.cfg, settings); got != want || !settings.NoReplies {
		t.Errorf("got %+v", got)
	}
}

func TestKeepingACopyNeedsALink(t *testing.T) {
	f := newFixture(t)
	a := f.logIn("a@x")
	f.wantOutcome("no-link", a.post("/outbox/keep", "link=https://far.test/"))
	f.wantOutcome("keeping", a.post("/outbox/keep", "link=https://far.test/cm/abcdefghijklmnopqrstuvwxyz"))
}

func TestOnlyItsOwnerManagesABoard(t *testing.T) {
	f := newFixture(t)
	a := f.logIn("a@x")
	path := f.want(http.StatusSeeOther, a.post("/outbox/boards", "title=Plans")).Header().Get("Location")

	other := f.logIn("z@x")
	f.want(http.StatusNotFound, other.get(path))
	f.want(http.StatusNotFound, other.post(path, "action=delete"))

	f.want(http.StatusOK, a.get(path))
	f.want(http.StatusNotFound, a.post(path, "remove=unknown"))
	f.want(http.StatusSeeOther, a.post(path, "action=close"))
	if boards, err := board.Of(f.store, "a@x"); err != nil || !boards[0].Closed {
		t.Error(boards, err)
	}
	f.wantOutcome("no-board", a.post(path, "action=delete"))
}
