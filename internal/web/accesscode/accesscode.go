// Package accesscode keeps a link that is for its recipient alone from anyone else.
//
// The link's page mails that recipient a short code, and the code buys a cookie for that one link.
package accesscode

import (
	"errors"
	"net/http"
	"strings"

	"cmmail/crypto"
	"cmmail/internal/account/session"
	"cmmail/internal/mail/address"
	"cmmail/internal/text/units"
	"cmmail/internal/web/pages"
	"cmmail/storage"
)

const (
	cookieName = "cmmail_viewer"
	lifetime   = 14 * units.Day
)

// ErrShut means that a request has not shown to be the recipient's.
var ErrShut = errors.New("this link is for its recipient alone: open its page, and ask for a code")

// Guards reports whether a working link asks for a code. The owner's own does not.
func Guards(link *storage.Link) bool {
	return link.Sending.Privacy == storage.ForRecipient && !link.Own
}

// Check returns [ErrShut] unless a request may use a working link.
func Check(store *storage.Store, r *http.Request, link *storage.Link) error {
	if !Guards(link) {
		return nil
	}
	for _, cookie := range r.CookiesNamed(cookieName) {
		if id, err := session.Owner(store, session.Viewer, crypto.Token(cookie.Value)); err == nil && id == link.ID() {
			return nil
		} else if err != nil && !errors.Is(err, session.ErrInvalid) {
			return err
		}
	}
	return ErrShut
}

// A Gate serves the page that asks for the code.
type Gate struct {
	Store  *storage.Store
	Pages  pages.Site
	Secure bool // the site is served by HTTPS
	// Mail sends a code to a link's recipient.
	Mail func(link *storage.Link, code string) error
}

// Show writes the page. It says nothing of the message, and little of the recipient.
func (g Gate) Show(w http.ResponseWriter, r *http.Request, link *storage.Link, status int, trouble string, mailed bool) {
	local, domain := address.Split(link.Recipient)
	g.Pages.Render(w, status, "gate", map[string]any{
		"Path": g.path(r), "Hint": string([]rune(local + "…")[0]) + "…@" + domain,
		"Trouble": trouble, "Mailed": mailed, "Lifetime": int(CodeLifetime.Minutes()),
	})
}

func token(r *http.Request) crypto.Token { return crypto.Token(r.PathValue("token")) }

func (g Gate) path(r *http.Request) string { return g.Pages.Prefix + "/cm/" + r.PathValue("token") }

// Answer takes the page's forms: the one with a code, and the one that asks for it.
func (g Gate) Answer(w http.ResponseWriter, r *http.Request, link *storage.Link) error {
	r.Body = http.MaxBytesReader(w, r.Body, 1<<10)
	code := strings.Join(strings.Fields(r.PostFormValue("code")), "")
	var err error
	if code != "" {
		err = g.admit(w, r, link, code)
	} else if code, err = newCode(g.Store, token(r)); err == nil {
		if err = g.Mail(link, code); err == nil {
			g.Show(w, r, link, http.StatusOK, "", true)
		}
	}
	switch {
	case errors.Is(err, errTooManyCodes):
		g.Show(w, r, link, http.StatusTooManyRequests, "Too many codes have been asked for. Use the last one, or try again later.", true)
	case errors.Is(err, ErrWrongCode):
		g.Show(w, r, link, http.StatusForbidden, "That is not the code. Take the one in the newest mail.", true)
	case errors.Is(err, ErrNoCode):
		g.Show(w, r, link, http.StatusForbidden, "The code has expired, has been used, or was mistyped too often. Ask for a new one.", false)
	default:
		return err
	}
	return nil
}

func (g Gate) admit(w http.ResponseWriter, r *http.Request, link *storage.Link, code string) error {
	if err := TryCode(g.Store, token(r), code, true); err != nil {
		return err
	}
	viewer, err := session.New(g.Store, session.Viewer, link.ID(), lifetime)
	if err != nil {
		return err
	}
	http.SetCookie(w, &http.Cookie{
		Name: cookieName, Value: string(viewer), Path: g.path(r), MaxAge: int(lifetime.Seconds()),
		HttpOnly: true, Secure: g.Secure, SameSite: http.SameSiteLaxMode,
	})
	http.Redirect(w, r, g.path(r), http.StatusSeeOther)
	return nil
}
