// Package outbox is the page where owners see and manage their media.
//
// It has no passwords. A one-time link, mailed to the owner, buys a session.
package outbox

import (
	"crypto/subtle"
	"errors"
	"log/slog"
	"net/http"

	"cmmail/crypto"
	"cmmail/internal/account/session"
	"cmmail/internal/app/config"
	"cmmail/internal/web/board"
	"cmmail/internal/web/pages"
	"cmmail/internal/web/upload"
	"cmmail/mta"
	"cmmail/storage"
)

// An Outbox serves every route under /outbox.
type Outbox struct {
	http.Handler
	cfg   *config.Config
	store *storage.Store
	pages pages.Site
	log   *slog.Logger
	agent *mta.MTA
	desk  *upload.Pool

	requests chan string // addresses that asked for a link
}

// New returns the outbox. It mails no link until [Outbox.Run].
func New(cfg *config.Config, store *storage.Store, agent *mta.MTA, log *slog.Logger) *Outbox {
	o := &Outbox{cfg: cfg, store: store, pages: pages.Site{Prefix: cfg.PublicURL.Path}, log: log, agent: agent, desk: upload.NewPool(store, "owners", 0), requests: make(chan string, 1000)}
	mux := http.NewServeMux()
	mux.Handle("GET /outbox", o.withSession(o.show))
	mux.HandleFunc("GET /outbox/", func(w http.ResponseWriter, r *http.Request) { o.goHome(w, r, "") })
	mux.HandleFunc("POST /outbox/request", o.request)
	mux.HandleFunc("GET /outbox/enter/{ticket}", o.offerEntry)
	mux.HandleFunc("POST /outbox/enter/{ticket}", o.enter)
	mux.Handle("POST /outbox/leave", o.withSession(o.leave))
	mux.Handle("POST /outbox/defaults", o.withSession(o.setDefaults))
	mux.Handle("POST /outbox/sendings/{sending}/play", o.withSending(o.play))
	mux.Handle("POST /outbox/sendings/{sending}/extend", o.withSending(o.extend))
	mux.Handle("POST /outbox/sendings/{sending}/revoke", o.withSending(o.revoke))
	mux.Handle("POST /outbox/sendings/{sending}/delete", o.withSending(o.delete))
	mux.Handle("GET /outbox/compose", o.withSession(o.showCompose))
	mux.Handle("POST /outbox/keep", o.withSession(o.keep))
	mux.Handle("POST /outbox/token", o.withSession(o.newToken))
	mux.Handle("POST /outbox/boards", o.withSession(o.newBoard))
	mux.Handle("GET /outbox/boards/{board}", o.withBoard(o.showBoard))
	mux.Handle("POST /outbox/boards/{board}", o.withBoard(o.changeBoard))
	all := http.NewServeMux()
	all.Handle("/", http.MaxBytesHandler(o.sameSiteOnly(mux), 16<<10))
	all.Handle("/outbox/api/", o.api())
	o.Handler = o.pages.Wrap(all)
	return o
}

// sameSiteOnly goes by Sec-Fetch-Site. Origin will not do: with no referrer it is "null".
func (o *Outbox) sameSiteOnly(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if site := r.Header.Get("Sec-Fetch-Site"); r.Method == http.MethodPost && site != "" && site != "same-origin" {
			o.forbid(w)
			return
		}
		next.ServeHTTP(w, r)
	})
}

func (o *Outbox) forbid(w http.ResponseWriter) {
	o.pages.Notice(w, http.StatusForbidden, pages.Notice{Title: "Nothing was changed", Text: "That request did not come from your outbox. Open the outbox again, and retry there."})
}

// A visit is one request of an owner who has a session.
type visit struct {
	w       http.ResponseWriter
	r       *http.Request
	owner   string
	session crypto.Token
}

// proof is what each form repeats. Another site can make the browser send the
// cookie, but cannot read it or the page.
func (v *visit) proof() string {
	return (v.session + " form").ID()[:32]
}

func (v *visit) proves(proof string) bool {
	return subtle.ConstantTimeCompare([]byte(proof), []byte(v.proof())) == 1
}

const cookieName = "cmmail_outbox"

func (o *Outbox) visit(w http.ResponseWriter, r *http.Request) (*visit, error) {
	cookie, err := r.Cookie(cookieName)
	if err != nil {
		return nil, session.ErrInvalid
	}
	v := &visit{w: w, r: r, session: crypto.Token(cookie.Value)}
	v.owner, err = session.Owner(o.store, session.Browser, v.session)
	return v, err
}

func (o *Outbox) withSession(serve func(*visit) error) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		v, err := o.visit(w, r)
		switch isPost := r.Method == http.MethodPost; {
		case errors.Is(err, session.ErrInvalid) && isPost:
			o.askAddress(w, http.StatusForbidden, "Your session has ended, and nothing was changed.")
		case errors.Is(err, session.ErrInvalid):
			o.askAddress(w, http.StatusOK, "")
		case err != nil:
			o.fail(w, err)
		case isPost && !v.proves(r.PostFormValue("proof")):
			o.forbid(w)
		default:
			if err := serve(v); err != nil {
				o.fail(w, err)
			}
		}
	})
}

// withSending answers for another owner's sending as for one that does not exist.
func (o *Outbox) withSending(serve func(*visit, storage.Sending) error) http.Handler {
	return o.withSession(func(v *visit) error {
		found, err := o.store.Sendings([]string{v.r.PathValue("sending")})
		if err != nil {
			return err
		}
		if len(found) == 0 || found[0].Owner != v.owner {
			return storage.ErrUnknownSending
		}
		return serve(v, found[0])
	})
}

var errBadChoice = errors.New("not one of the choices")

func (o *Outbox) fail(w http.ResponseWriter, err error) {
	switch {
	case errors.Is(err, storage.ErrUnknownSending) || errors.Is(err, storage.ErrUnknownLink) || errors.Is(err, board.ErrUnknown):
		o.pages.Notice(w, http.StatusNotFound, pages.Notice{Title: "That is not in your outbox", Text: "It may have been deleted meanwhile. Go back, and reload the page."})
	case errors.Is(err, storage.ErrSealed):
		o.pages.Notice(w, http.StatusForbidden, pages.Notice{Title: "That is sealed", Text: "Only the links that its recipients got can open it."})
	case errors.Is(err, errBadChoice):
		o.pages.Notice(w, http.StatusBadRequest, pages.Notice{Title: "Nothing was changed", Text: "Go back, and pick a time from the list."})
	default:
		o.log.Error("cannot serve the outbox", "error", err)
		o.pages.Notice(w, http.StatusServiceUnavailable, pages.Notice{Title: "Your outbox cannot be reached just now", Text: "Please try again in a few minutes."})
	}
}

func (o *Outbox) goHome(w http.ResponseWriter, r *http.Request, rest string) {
	http.Redirect(w, r, o.pages.Prefix+"/outbox"+rest, http.StatusSeeOther)
}
