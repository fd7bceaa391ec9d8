// Package outbox serves the page where owners see and manage their media, and the API by which
// their programs upload. Mount an [Outbox] at /outbox, and call its Run.
//
// There are no passwords. An owner logs in with a one-time link that is mailed to them.
package outbox

import (
	"errors"
	"log/slog"
	"net/http"

	"cmmail/internal/app/config"
	"cmmail/internal/web/board"
	"cmmail/internal/web/pages"
	"cmmail/internal/web/upload"
	"cmmail/mta"
	"cmmail/storage"
)

// maxForm is the largest body that a form may send, in bytes.
const maxForm = 16 << 10

// An Outbox serves every route under /outbox.
type Outbox struct {
	http.Handler
	cfg     *config.Config
	store   *storage.Store
	site    pages.Site
	log     *slog.Logger
	agent   *mta.MTA
	uploads *upload.Pool

	loginRequests chan string // the addresses that have asked for a login link
}

// New returns the outbox. It mails no login link until [Outbox.Run].
func New(cfg *config.Config, store *storage.Store, agent *mta.MTA, log *slog.Logger) *Outbox {
	o := &Outbox{
		cfg:           cfg,
		store:         store,
		site:          pages.Site{Prefix: cfg.PublicURL.Path},
		log:           log,
		agent:         agent,
		uploads:       upload.NewPool(store, "owners", 0),
		loginRequests: make(chan string, maxLoginRequests),
	}
	mux := http.NewServeMux()
	mux.Handle("/", http.MaxBytesHandler(o.sameOriginOnly(o.pageRoutes()), maxForm))
	mux.Handle("/outbox/api/", o.apiRoutes())
	o.Handler = o.site.Wrap(mux)
	return o
}

// pageRoutes serves the pages and their forms.
func (o *Outbox) pageRoutes() http.Handler {
	mux := http.NewServeMux()
	mux.Handle("GET /outbox", o.withSession(o.showOutbox))
	mux.HandleFunc("GET /outbox/", func(w http.ResponseWriter, r *http.Request) { o.redirect(w, r, "") })

	mux.HandleFunc("POST /outbox/request", o.requestLoginLink)
	mux.HandleFunc("GET /outbox/enter/{ticket}", o.confirmLogin)
	mux.HandleFunc("POST /outbox/enter/{ticket}", o.login)
	mux.Handle("POST /outbox/leave", o.withSession(o.logout))

	mux.Handle("POST /outbox/sendings/{sending}/play", o.withSending(o.play))
	mux.Handle("POST /outbox/sendings/{sending}/extend", o.withSending(o.extend))
	mux.Handle("POST /outbox/sendings/{sending}/revoke", o.withSending(o.revoke))
	mux.Handle("POST /outbox/sendings/{sending}/delete", o.withSending(o.delete))

	mux.Handle("GET /outbox/compose", o.withSession(o.showCompose))
	mux.Handle("POST /outbox/defaults", o.withSession(o.setDefaults))
	mux.Handle("POST /outbox/keep", o.withSession(o.keepCopy))
	mux.Handle("POST /outbox/token", o.withSession(o.changeAPIToken))

	mux.Handle("POST /outbox/boards", o.withSession(o.newBoard))
	mux.Handle("GET /outbox/boards/{board}", o.withBoard(o.showBoard))
	mux.Handle("POST /outbox/boards/{board}", o.withBoard(o.changeBoard))
	return mux
}

// redirect sends the browser to the outbox, with suffix added to its path.
func (o *Outbox) redirect(w http.ResponseWriter, r *http.Request, suffix string) {
	http.Redirect(w, r, o.site.Prefix+"/outbox"+suffix, http.StatusSeeOther)
}

// errBadDuration means that a form has a time that its list does not offer.
var errBadDuration = errors.New("not one of the choices")

// fail answers with a page that explains err.
func (o *Outbox) fail(w http.ResponseWriter, err error) {
	isUnknown := errors.Is(err, storage.ErrUnknownSending) ||
		errors.Is(err, storage.ErrUnknownLink) ||
		errors.Is(err, board.ErrUnknown)
	switch {
	case isUnknown:
		o.site.Notice(w, http.StatusNotFound, pages.Notice{
			Title: "That is not in your outbox",
			Text:  "It may have been deleted meanwhile. Go back, and reload the page.",
		})
	case errors.Is(err, storage.ErrSealed):
		o.site.Notice(w, http.StatusForbidden, pages.Notice{
			Title: "That is sealed",
			Text:  "Only the links that its recipients got can open it.",
		})
	case errors.Is(err, errBadDuration):
		o.site.Notice(w, http.StatusBadRequest, pages.Notice{
			Title: "Nothing was changed",
			Text:  "Go back, and pick a time from the list.",
		})
	default:
		o.log.Error("cannot serve the outbox", "error", err)
		o.site.Notice(w, http.StatusServiceUnavailable, pages.Notice{
			Title: "Your outbox cannot be reached just now",
			Text:  "Please try again in a few minutes.",
		})
	}
}
