package accesscode

import (
	"cmp"
	"errors"
	"fmt"
	"net/http"
	"strings"

	"cmmail/internal/account/ratelimit"
	"cmmail/internal/account/session"
	"cmmail/internal/mail/address"
	"cmmail/internal/text/units"
	"cmmail/internal/web/pages"
	"cmmail/storage"
)

const (
	cookieName     = "cmmail_viewer"
	cookieLifetime = 14 * units.Day
	maxFormBytes   = 1 << 10
)

// A Form serves the page that asks for the code.
type Form struct {
	Store *storage.Store
	Pages pages.Site
	// Secure is set if the site is served by HTTPS.
	Secure bool
	// Mail sends a code to a link's recipient.
	Mail func(link *storage.Link, code string) error
}

// A formState is what the page says besides its fixed text.
type formState struct {
	status  int
	warning string
	// mailed is set if a code is on its way, so that the page has a field for it.
	mailed bool
}

var (
	codeMailed   = formState{status: http.StatusOK, mailed: true}
	tooManyCodes = formState{
		status:  http.StatusTooManyRequests,
		warning: "Too many codes have been asked for. Use the last one, or try again later.",
		mailed:  true,
	}
	wrongCode = formState{
		status:  http.StatusForbidden,
		warning: "That is not the code. Take the one in the newest mail.",
		mailed:  true,
	}
	noCode = formState{
		status:  http.StatusForbidden,
		warning: "The code has expired, has been used, or was mistyped too often. Ask for a new one.",
	}
)

// Show writes the page for a request that [Resolve] has refused.
func (f Form) Show(w http.ResponseWriter, r *http.Request, refusal *RequiredError, status int) {
	f.render(w, r, refusal.link, formState{status: status})
}

// Submit handles the page's two forms: one asks for a code, and the other carries it.
// If it returns an error, it has written no response.
func (f Form) Submit(w http.ResponseWriter, r *http.Request, refusal *RequiredError) error {
	r.Body = http.MaxBytesReader(w, r.Body, maxFormBytes)
	code := strings.Join(strings.Fields(r.PostFormValue("code")), "")
	if code == "" {
		return f.mailCode(w, r, refusal.link)
	}
	return f.acceptCode(w, r, refusal.link, code)
}

func (f Form) mailCode(w http.ResponseWriter, r *http.Request, link *storage.Link) error {
	code, err := newCode(f.Store, filedUnder(link, tokenOf(r)))
	if errors.Is(err, ratelimit.ErrTooOften) {
		f.render(w, r, link, tooManyCodes)
		return nil
	}
	if err != nil {
		return fmt.Errorf("making an access code: %w", err)
	}

	if err := f.Mail(link, code); err != nil {
		return fmt.Errorf("mailing an access code: %w", err)
	}
	f.render(w, r, link, codeMailed)
	return nil
}

// acceptCode answers a correct code with a cookie, and redirects to the link's page.
func (f Form) acceptCode(w http.ResponseWriter, r *http.Request, link *storage.Link, code string) error {
	token := filedUnder(link, tokenOf(r))
	err := checkCode(f.Store, token, code, useUpCode)
	switch {
	case errors.Is(err, errWrongCode):
		f.render(w, r, link, wrongCode)
		return nil
	case errors.Is(err, errNoCode):
		f.render(w, r, link, noCode)
		return nil
	case err != nil:
		return fmt.Errorf("checking the access code: %w", err)
	}

	viewer, err := session.New(f.Store, session.Viewer, token.ID(), cookieLifetime)
	if err != nil {
		return fmt.Errorf("starting a viewer's session: %w", err)
	}
	http.SetCookie(w, &http.Cookie{
		Name:     cookieName,
		Value:    string(viewer),
		Path:     f.linkPath(r),
		MaxAge:   int(cookieLifetime.Seconds()),
		HttpOnly: true,
		Secure:   f.Secure,
		SameSite: http.SameSiteLaxMode,
	})
	http.Redirect(w, r, f.linkPath(r), http.StatusSeeOther)
	return nil
}

// render writes the page. Anyone who has the link sees it, so it says nothing of the message,
// nor of who is behind the address that the sender wrote.
func (f Form) render(w http.ResponseWriter, r *http.Request, link *storage.Link, state formState) {
	f.Pages.Render(w, state.status, "access-code", map[string]any{
		"Path":       f.linkPath(r),
		"Hint":       maskAddress(cmp.Or(link.WrittenAs, link.Recipient)),
		"Redirected": link.WrittenAs != "",
		"Warning":    state.warning,
		"Mailed":     state.mailed,
		"Lifetime":   int(CodeLifetime.Minutes()),
	})
}

func (f Form) linkPath(r *http.Request) string {
	return f.Pages.Prefix + "/cm/" + r.PathValue("token")
}

// maskAddress hides all of an address's local part but its first letter.
func maskAddress(recipient string) string {
	local, domain := address.Split(recipient)
	initial := []rune(local + "…")[0]
	return string(initial) + "…@" + domain
}
