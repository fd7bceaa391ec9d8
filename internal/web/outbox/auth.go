package outbox

import (
	"crypto/subtle"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"

	"cmmail/crypto"
	"cmmail/internal/account/session"
	"cmmail/internal/web/board"
	"cmmail/internal/web/pages"
	"cmmail/storage"
)

const (
	cookieName = "cmmail_outbox"
	// A form sends the CSRF token in csrfField, and a script sends it in csrfHeader.
	csrfField  = "proof"
	csrfHeader = "Outbox-Proof"
)

// A request is one request of an owner who is logged in.
type request struct {
	w       http.ResponseWriter
	r       *http.Request
	owner   string
	session crypto.Token
}

// csrfToken returns what each form must send back. Another site can make the browser send the
// cookie, but cannot read it or the page.
func (req *request) csrfToken() string {
	return (req.session + " form").ID()[:32]
}

func (req *request) isCSRFToken(token string) bool {
	return subtle.ConstantTimeCompare([]byte(token), []byte(req.csrfToken())) == 1
}

// authenticate looks up the session in a request's cookie. Without a valid one, it returns
// session.ErrInvalid.
func (o *Outbox) authenticate(w http.ResponseWriter, r *http.Request) (*request, error) {
	cookie, err := r.Cookie(cookieName)
	if err != nil {
		return nil, session.ErrInvalid
	}
	token := crypto.Token(cookie.Value)
	owner, err := session.Owner(o.store, session.Browser, token)
	if err != nil {
		return nil, fmt.Errorf("looking up the session: %w", err)
	}
	return &request{w: w, r: r, owner: owner, session: token}, nil
}

// sameOriginOnly refuses a POST that the browser says comes from another origin. It goes by
// Sec-Fetch-Site, because Origin is "null" on pages that send no referrer, as ours do.
func (o *Outbox) sameOriginOnly(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		site := r.Header.Get("Sec-Fetch-Site")
		if r.Method == http.MethodPost && site != "" && site != "same-origin" {
			o.refuseForgery(w)
			return
		}
		next.ServeHTTP(w, r)
	})
}

func (o *Outbox) refuseForgery(w http.ResponseWriter) {
	o.site.Notice(w, http.StatusForbidden, pages.Notice{
		Title: "Nothing was changed",
		Text:  "That request did not come from your outbox. Open the outbox again, and retry there.",
	})
}

// withSession serves an owner who is logged in, and shows anyone else the login form. A POST also
// needs the CSRF token.
func (o *Outbox) withSession(serve func(*request) error) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		req, err := o.authenticate(w, r)
		isPost := r.Method == http.MethodPost
		switch {
		case errors.Is(err, session.ErrInvalid) && isPost:
			o.showLoginForm(w, http.StatusForbidden, "Your session has ended, and nothing was changed.")
		case errors.Is(err, session.ErrInvalid):
			o.showLoginForm(w, http.StatusOK, "")
		case err != nil:
			o.fail(w, err)
		case isPost && !req.isCSRFToken(r.PostFormValue(csrfField)):
			o.refuseForgery(w)
		default:
			if err := serve(req); err != nil {
				o.fail(w, err)
			}
		}
	})
}

// withSending is withSession for a route that names a sending. Another owner's sending gets the
// same answer as one that does not exist.
func (o *Outbox) withSending(serve func(*request, storage.Sending) error) http.Handler {
	return o.withSession(func(req *request) error {
		found, err := o.store.Sendings([]string{req.r.PathValue("sending")})
		if err != nil {
			return fmt.Errorf("reading the sending: %w", err)
		}
		if len(found) == 0 || found[0].Owner != req.owner {
			return storage.ErrUnknownSending
		}
		return serve(req, found[0])
	})
}

// withBoard is like withSending, for a route that names a board.
func (o *Outbox) withBoard(serve func(*request, board.Board) error) http.Handler {
	return o.withSession(func(req *request) error {
		boards, err := board.Of(o.store, req.owner)
		if err != nil {
			return fmt.Errorf("listing the boards: %w", err)
		}
		id := req.r.PathValue("board")
		i := slices.IndexFunc(boards, func(b board.Board) bool { return b.ID == id })
		if i < 0 {
			return board.ErrUnknown
		}
		return serve(req, boards[i])
	})
}

// apiOwner returns on whose behalf an API request is made. A program sends a bearer token, and the
// outbox's own scripts send the cookie and the CSRF token.
func (o *Outbox) apiOwner(w http.ResponseWriter, r *http.Request) (string, error) {
	scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	if strings.EqualFold(scheme, "Bearer") {
		owner, err := session.Owner(o.store, session.API, crypto.Token(strings.TrimSpace(token)))
		if errors.Is(err, session.ErrInvalid) {
			return "", unauthorized(w, "the token is not known: make one in your outbox")
		}
		return owner, err
	}

	const notSignedIn = "you are not signed in: open your outbox again, or send a token"
	req, err := o.authenticate(w, r)
	switch {
	case errors.Is(err, session.ErrInvalid):
		return "", unauthorized(w, notSignedIn)
	case err != nil:
		return "", err
	case !req.isCSRFToken(r.Header.Get(csrfHeader)):
		return "", unauthorized(w, notSignedIn)
	}
	return req.owner, nil
}

// unauthorized returns a refusal with the status 401, and sets the header that goes with that.
func unauthorized(w http.ResponseWriter, text string) error {
	w.Header().Set("WWW-Authenticate", "Bearer")
	return pages.Refuse(http.StatusUnauthorized, "%s", text)
}
