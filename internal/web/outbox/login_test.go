package outbox

import (
	"net/http"
	"testing"
	"time"

	"cmmail/crypto"
	"cmmail/internal/account/session"
	"cmmail/internal/testenv"
	"cmmail/internal/text/units"
)

func TestLoginLinkSurvivesScannersAndWorksOnce(t *testing.T) {
	f := newFixture(t)
	link := "/outbox/enter/" + string(f.token(session.Ticket, "a@x"))
	var stranger browser
	f.want(http.StatusOK, stranger.get(link))
	f.want(http.StatusOK, f.logIn("z@x").get(link))
	f.want(http.StatusSeeOther, f.logIn("a@x").get(link))

	cookie, err := http.ParseSetCookie(f.want(http.StatusSeeOther, stranger.post(link, "")).Header().Get("Set-Cookie"))
	testenv.Check(t, err)
	if !cookie.HttpOnly || !cookie.Secure || cookie.Path != "/outbox" {
		t.Errorf("got %+v", cookie)
	}
	f.want(http.StatusGone, stranger.get(link))
	f.want(http.StatusGone, stranger.post(link, ""))

	a := browser{cookie: crypto.Token(cookie.Value)}
	f.want(http.StatusSeeOther, a.get(link))
	f.want(http.StatusSeeOther, a.post("/outbox/leave", ""))
	f.want(http.StatusForbidden, a.post("/outbox/defaults", ""))
}

func TestLoginFormAnswersTheSameForEveryAddress(t *testing.T) {
	f := newFixture(t)
	f.send("a@x", "to=b@y")
	known := f.want(http.StatusOK, browser{}.post("/outbox/request", "address=+A@x"))
	unknown := f.want(http.StatusOK, browser{}.post("/outbox/request", "address=nobody@x"))
	if known.Body.String() != unknown.Body.String() {
		t.Errorf("the answers differ: %s and %s", known.Body, unknown.Body)
	}
	if owner := <-f.loginRequests; owner != "a@x" {
		t.Errorf("a link was requested for %q", owner)
	}
}

func TestLoginMailGoesOnlyToOwnersAndNotTooOften(t *testing.T) {
	f := newFixture(t)
	f.send("a@x", "to=b@y")
	wantAfter := func(wait time.Duration, owner string, want bool) {
		t.Helper()
		f.clock.Skip(wait)
		if got, err := f.allowLoginMail(owner); got != want || err != nil {
			t.Fatalf("%s after %v: got %t, %v", owner, wait, got, err)
		}
	}

	wantAfter(0, "nobody@x", false)
	for range loginMailsPerDay {
		wantAfter(loginMailGap, "a@x", true)
		wantAfter(0, "a@x", false)
	}
	wantAfter(loginMailGap, "a@x", false)
	wantAfter(units.Day, "a@x", true)
}
