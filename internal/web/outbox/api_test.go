package outbox

import (
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"cmmail/internal/account/session"
	"cmmail/internal/app/config"
	"cmmail/internal/testenv"
	"cmmail/internal/text/units"
	"cmmail/storage"
)

func TestParseRecipients(t *testing.T) {
	for typed, want := range map[string]string{
		"a@x":                      "a@x",
		"Ann <a@x>; b@y\nc@z, a@x": "a@x b@y c@z",
		" a@x, ":                   "a@x",
		"":                         "",
		"a@x, nobody":              "",
		`"a b"@x`:                  "",
	} {
		got, err := parseRecipients(typed)
		if strings.Join(got, " ") != want || (err != nil) != (want == "") {
			t.Errorf("%q: got %q, %v", typed, got, err)
		}
	}

	var many []string
	for i := range config.MaxRecipients {
		many = append(many, fmt.Sprintf("r%d@x", i))
	}
	if _, err := parseRecipients(append(many, many[0])...); err != nil {
		t.Errorf("as many as allowed: %v", err)
	}
	if got, _ := parseRecipients(append(many, "more@x")...); got != nil {
		t.Errorf("%d recipients were allowed", len(got))
	}
}

func TestAPINeedsATokenOrTheCookieWithTheCSRFToken(t *testing.T) {
	f := newFixture(t)
	a := f.logIn("a@x")
	token := f.token(session.API, "a@x")
	beginUpload := func(b browser, header, value string) *http.Request {
		r := b.send(http.MethodPost, "/outbox/api/uploads", `{"size": 1}`)
		r.Header.Set(header, value)
		return r
	}

	f.want(http.StatusCreated, beginUpload(browser{}, "Authorization", "bearer "+string(token)))
	f.want(http.StatusCreated, beginUpload(a, "Outbox-Proof", a.csrfToken()))
	f.want(http.StatusUnauthorized, beginUpload(a, "Outbox-Proof", ""))
	f.want(http.StatusUnauthorized, beginUpload(browser{}, "Outbox-Proof", a.csrfToken()))
	f.want(http.StatusUnauthorized, beginUpload(browser{}, "Authorization", "Bearer "+string(a.cookie)))

	f.wantOutcome("no-token", a.post("/outbox/token", "drop=yes"))
	f.want(http.StatusUnauthorized, beginUpload(browser{}, "Authorization", "Bearer "+string(token)))
}

func TestLinksGetTheirTerms(t *testing.T) {
	f := newFixture(t)
	for query, want := range map[string]struct {
		lifetime time.Duration
		privacy  storage.Privacy
	}{
		"to=b@y&to=c@y":              {lifetime: 30 * units.Day},
		"to=b@y,c@y&expires=2d":      {lifetime: 2 * units.Day},
		"to=b@y&to=c@y&expires=900d": {lifetime: 90 * units.Day},
		"to=b@y&to=c@law.test":       {lifetime: 30 * units.Day, privacy: storage.ForRecipient},
	} {
		answer := f.send("a@x", query)
		entry, err := f.store.Entry(answer.ID)
		testenv.Check(t, err)
		lifetime := answer.Expires.Sub(entry.Created).Round(time.Minute)
		if lifetime != want.lifetime || entry.Privacy != want.privacy || len(answer.Links) != 2 {
			t.Errorf("%s: got %+v, with the privacy %q", query, answer, entry.Privacy)
		}
	}
}

func TestLinksAreRefused(t *testing.T) {
	f := newFixture(t)
	f.send("a@x", "to=b@y")
	token := f.token(session.API, "a@x")
	small := testenv.WAV(100, 2)

	f.want(http.StatusBadRequest, askForLinks(token, "", small))
	f.want(http.StatusBadRequest, askForLinks(token, "to=b@y&expires=soon", small))
	f.want(http.StatusUnprocessableEntity, askForLinks(token, "to=b@y,c@bank.test", small))
	f.want(http.StatusUnsupportedMediaType, askForLinks(token, "to=b@y", []byte("only text")))
	f.want(http.StatusRequestEntityTooLarge, askForLinks(token, "to=b@y", testenv.WAV(2001, 2)))
	f.want(http.StatusInsufficientStorage, askForLinks(token, "to=b@y", testenv.WAV(2000, 2)))
}
