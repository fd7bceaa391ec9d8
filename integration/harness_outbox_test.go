package integration

import (
	"net/http"
	"net/http/cookiejar"
	"regexp"
	"testing"
)

func loginLinkIn(t testing.TB, msg message) string {
	t.Helper()
	return regexp.MustCompile(`http\S+/outbox/enter/\w+`).FindString(msg.text(t))
}

// loginLink asks for the one-time link to an owner's outbox, and returns it from the mail.
func (s *system) loginLink(owner string) string {
	s.drain()
	msg := s.relay.next(owner, func() {
		postForm(s.t, httpClient, s.url+"/outbox/request", "address="+owner)
	})
	return loginLinkIn(s.t, msg)
}

// An ownerSession is an owner who is signed in to the outbox, without a browser.
type ownerSession struct {
	t         testing.TB
	client    *http.Client // has the session's cookie
	home      string       // the URL of the outbox
	csrfToken string
}

func (s *system) signIn(owner string) *ownerSession {
	return signInWith(s, s.loginLink(owner))
}

// signInFromReceipt uses the login link in the first mail to an owner.
func signInFromReceipt(t *testing.T, s *system, owner string) *ownerSession {
	return signInWith(s, loginLinkIn(t, s.relay.wait(owner)))
}

func signInWith(s *system, loginLink string) *ownerSession {
	jar, _ := cookiejar.New(nil)
	client := &http.Client{Jar: jar, Transport: httpClient.Transport}
	page := request(s.t, client, http.MethodPost, loginLink, "").body
	return &ownerSession{
		t:         s.t,
		client:    client,
		home:      s.url + "/outbox",
		csrfToken: submatch(s.t, `name="proof" value="(\w+)"`, page),
	}
}

// homePage returns the HTML of the outbox.
func (o *ownerSession) homePage() string {
	return request(o.t, o.client, http.MethodGet, o.home, "").body
}

// submit sends a form with the CSRF token, as the page would, and returns the page that follows.
func (o *ownerSession) submit(path, form string) string {
	return postForm(o.t, o.client, o.home+path, form+"&proof="+o.csrfToken).body
}

// post sends a form exactly as it is given, and returns the status.
func (o *ownerSession) post(path, form string, header ...string) int {
	return postForm(o.t, o.client, o.home+path, form, header...).status
}
