package accesscode

import (
	"encoding/base64"
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"cmmail/crypto"
	"cmmail/internal/testenv"
	"cmmail/internal/testenv/teststore"
	"cmmail/storage"
)

// newLink stores a file, and returns its sending and the token of a link to it.
func newLink(t *testing.T, store *storage.Store, privacy storage.Privacy) (sending string, token crypto.Token) {
	upload, err := store.NewUpload()
	testenv.Check(t, err)
	_, err = io.WriteString(upload, string(crypto.NewToken()))
	testenv.Check(t, err)
	testenv.Check(t, upload.Close())

	grants, err := store.Commit(storage.Batch{
		From:  "alice@sender.test",
		Files: []storage.File{{Upload: upload, Name: "a.wav", Type: "audio/wav"}},
		Shares: []storage.Share{{
			Account:    storage.Account{Owner: "alice@sender.test"},
			Recipients: []string{"bob@plain.test"},
			Privacy:    privacy,
		}},
	})
	testenv.Check(t, err)
	return grants[0].Sendings[0], grants[0].Tokens[0][0]
}

func newRequest(token crypto.Token, form string, cookies ...*http.Cookie) *http.Request {
	r := httptest.NewRequest(http.MethodPost, "/", strings.NewReader(form))
	r.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	r.SetPathValue("token", string(token))
	for _, cookie := range cookies {
		r.AddCookie(cookie)
	}
	return r
}

// enterCode asks the form for a code, enters it, and returns the cookie that it gets.
func enterCode(t *testing.T, store *storage.Store, token crypto.Token) *http.Cookie {
	var mailed string
	form := Form{Store: store, Mail: func(_ *storage.Link, code string) error {
		mailed = code
		return nil
	}}
	_, err := Resolve(store, newRequest(token, ""))
	refusal, ok := errors.AsType[*RequiredError](err)
	if !ok {
		t.Fatal("the link asks for no code:", err)
	}

	testenv.Check(t, form.Submit(httptest.NewRecorder(), newRequest(token, ""), refusal))
	w := httptest.NewRecorder()
	testenv.Check(t, form.Submit(w, newRequest(token, "code=+"+mailed), refusal))
	cookies := (&http.Response{Header: w.Header()}).Cookies()
	if w.Code != http.StatusSeeOther || len(cookies) != 1 {
		t.Fatalf("the right code gives status %d and %d cookies", w.Code, len(cookies))
	}
	return cookies[0]
}

// outcome names what the guard has returned.
func outcome(link *storage.Link, err error) string {
	if link != nil && err != nil {
		return "a link despite an error"
	}
	if ended, ok := errors.AsType[*EndedError](err); ok {
		return string(ended.Reason)
	}
	if _, ok := errors.AsType[*RequiredError](err); ok {
		return "needs a code"
	}
	if err != nil {
		return err.Error()
	}
	return "allowed"
}

func TestOnlyAWorkingLinkWithItsOwnCookieIsResolved(t *testing.T) {
	store := teststore.Open(t).Store
	_, open := newLink(t, store, storage.ForAnyone)
	sending, private := newLink(t, store, storage.ForRecipient)
	cookie := enterCode(t, store, private)
	own, err := store.NewLink(sending, "")
	testenv.Check(t, err)

	deletedSending, deleted := newLink(t, store, storage.ForRecipient)
	deletedCookie := enterCode(t, store, deleted)
	testenv.Check(t, store.Delete(deletedSending))
	invalid := &http.Cookie{Name: cookieName, Value: string(crypto.NewToken())}

	tests := []struct {
		name    string
		request *http.Request
		want    string
	}{
		{name: "an open link", request: newRequest(open, ""), want: "allowed"},
		{name: "an unknown token", request: newRequest(crypto.NewToken(), "", cookie), want: "unknown link"},
		{name: "no token", request: newRequest("", ""), want: "unknown link"},
		{name: "no cookie", request: newRequest(private, ""), want: "needs a code"},
		{name: "an invalid cookie", request: newRequest(private, "", invalid), want: "needs a code"},
		{name: "another link's cookie", request: newRequest(private, "", deletedCookie), want: "needs a code"},
		{name: "its cookie last", request: newRequest(private, "", invalid, deletedCookie, cookie), want: "allowed"},
		{name: "the owner's link", request: newRequest(own, ""), want: "allowed"},
		{name: "an ended link", request: newRequest(deleted, ""), want: "deleted"},
		{name: "an ended link with its cookie", request: newRequest(deleted, "", deletedCookie), want: "deleted"},
	}
	for _, test := range tests {
		if got := outcome(Resolve(store, test.request)); got != test.want {
			t.Errorf("%s: got %q, want %q", test.name, got, test.want)
		}
	}
}

func TestTheCodeServesAsAPasswordAgainAndAgain(t *testing.T) {
	store := teststore.Open(t).Store
	sending, token := newLink(t, store, storage.ForRecipient)
	code, err := newCode(store, token)
	testenv.Check(t, err)
	basic := func(password string) []string {
		return []string{"Basic " + base64.StdEncoding.EncodeToString([]byte("viewer:"+password))}
	}
	expect := func(authorization []string, want string) {
		t.Helper()
		if got := outcome(ResolveWithPassword(store, token, authorization)); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}

	for range maxGuesses {
		expect(nil, "needs a code") // A request without a password is no guess.
	}
	expect(basic("wrong"), "needs a code")
	expect(basic(code), "allowed")
	expect(basic(code), "allowed")
	testenv.Check(t, store.Delete(sending))
	expect(basic(code), "deleted")
}

func TestTheHintShowsOneLetterOfTheRecipient(t *testing.T) {
	for recipient, want := range map[string]string{
		"bob@plain.test":    "b…@plain.test",
		"élodie@plain.test": "é…@plain.test",
	} {
		if got := maskAddress(recipient); got != want {
			t.Errorf("%s is shown as %s", recipient, got)
		}
	}
}
