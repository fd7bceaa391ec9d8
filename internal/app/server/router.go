package server

import (
	"fmt"
	"log/slog"
	"net/http"
	"regexp"
	"strings"

	"cmmail/internal/web/board"
	"cmmail/internal/web/pages"
)

// A router passes each request to the part of the site that owns its path.
// The path counts from the end of the prefix, which a proxy may have stripped.
type router struct {
	prefix string       // the path of public_url
	ready  func() error // says why the store cannot be used

	links   http.Handler
	replies http.Handler
	boards  http.Handler
	outbox  http.Handler
}

var replyPath = regexp.MustCompile(`^/cm/[^/]+/(reply$|uploads(/|$))`)

func (rt router) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	site := pages.Site{Prefix: rt.prefix}
	path := site.Path(r)

	// The health checks are under /cm/ too, for a proxy that forwards only links.
	if path == "/healthz" || path == "/cm/healthz" {
		serveHealth(w, true)
		return
	}
	outage := rt.ready()
	if path == "/readyz" || path == "/cm/readyz" {
		serveHealth(w, outage == nil)
		return
	}

	switch {
	case outage != nil && strings.HasPrefix(path, "/outbox/api/"):
		w.Header().Set("Retry-After", "5")
		// The store logs its outage once, so it is not logged again for each request.
		pages.Fail(w, slog.New(slog.DiscardHandler), outage)
	case outage != nil:
		serveOutagePage(w, r, site)
	case path == "/":
		http.Redirect(w, r, rt.prefix+"/outbox", http.StatusFound)
	case path == "/outbox" || strings.HasPrefix(path, "/outbox/"):
		rt.outbox.ServeHTTP(w, r)
	case strings.HasPrefix(path, board.Path):
		rt.boards.ServeHTTP(w, r)
	case r.Method != http.MethodGet && replyPath.MatchString(path):
		rt.replies.ServeHTTP(w, r)
	default:
		rt.links.ServeHTTP(w, r)
	}
}

// serveHealth does not give the cause of an outage, because that names internal hosts.
func serveHealth(w http.ResponseWriter, healthy bool) {
	w.Header().Set("Cache-Control", "no-store")
	if !healthy {
		const text = "the store's database or media cannot be reached, or is damaged: see the log"
		http.Error(w, text, http.StatusServiceUnavailable)
		return
	}
	fmt.Fprintln(w, "ok")
}

// serveOutagePage goes through [pages.Site.Wrap], so that the page gets its headers and its assets still load.
func serveOutagePage(w http.ResponseWriter, r *http.Request, site pages.Site) {
	page := http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		site.Unavailable(w, true)
	})
	site.Wrap(page).ServeHTTP(w, r)
}
