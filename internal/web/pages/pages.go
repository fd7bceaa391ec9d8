// Package pages renders the HTML pages and serves their assets. Put a handler behind [Site.Wrap],
// which adds the headers that keep a secret URL private. Answer people with [Site.Render] or
// [Site.Notice], and scripts with [WriteJSON] or [Fail].
package pages

import (
	"bytes"
	"embed"
	"net/http"
	"strings"
)

//go:embed assets templates
var files embed.FS

const contentSecurityPolicy = "default-src 'none'; script-src 'self'; style-src 'self'; " +
	"img-src 'self' blob:; media-src 'self' blob:; connect-src 'self'; " +
	"form-action 'self'; base-uri 'none'; frame-ancestors 'none'"

// routeRoots are the ways in which a path can start, after the prefix.
var routeRoots = []string{"/cm/", "/outbox", "/healthz", "/readyz"}

// A Site renders the pages under one public URL.
type Site struct {
	// Prefix is the path of the public URL, without a final slash.
	Prefix string
}

// Path returns a request's path without the prefix, whether or not a proxy has
// stripped that already.
func (s Site) Path(r *http.Request) string {
	for _, root := range routeRoots {
		if strings.HasPrefix(r.URL.Path, s.Prefix+root) {
			return r.URL.Path[len(s.Prefix):]
		}
	}
	return r.URL.Path
}

// Wrap serves the assets, and passes other requests to next without the prefix. Every answer gets
// the headers that a secret URL needs: no referrer, no indexing and no shared caching.
func (s Site) Wrap(next http.Handler) http.Handler {
	stripPrefix := http.StripPrefix(s.Prefix, next)
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		header := w.Header()
		header.Set("Content-Security-Policy", contentSecurityPolicy)
		header.Set("Referrer-Policy", "no-referrer")
		header.Set("X-Robots-Tag", "noindex, nofollow, noarchive")
		header.Set("X-Content-Type-Options", "nosniff")
		header.Set("Cache-Control", "private, no-store")

		_, asset, _ := strings.Cut(r.URL.Path, assetPath)
		switch {
		case asset != "":
			serveAsset(w, r, asset)
		case s.Path(r) != r.URL.Path:
			stripPrefix.ServeHTTP(w, r)
		default:
			next.ServeHTTP(w, r)
		}
	})
}

// Render writes the page of that name. Its template gets data as .Page.
func (s Site) Render(w http.ResponseWriter, status int, name string, data any) {
	// The page is buffered, so that a failure can still change the status.
	var page bytes.Buffer
	err := templates.ExecuteTemplate(&page, name+".html", map[string]any{
		"Prefix": s.Prefix,
		"Assets": s.Prefix + assetPath + assetVersion + "/",
		"Page":   data,
	})
	if err != nil {
		http.Error(w, "The page cannot be shown: "+err.Error(), http.StatusInternalServerError)
		return
	}
	w.Header().Set("Content-Type", "text/html; charset=utf-8")
	w.WriteHeader(status)
	_, _ = page.WriteTo(w) // fails only if the client has gone
}

// A Notice is a page with only a message on it.
type Notice struct {
	Title string
	Text  string
	Ask   string // who can help, as "Name <address>"; may be empty
	// AskUnverified says that Ask is only who claimed to be the sender.
	AskUnverified bool
}

// Notice writes a notice.
func (s Site) Notice(w http.ResponseWriter, status int, n Notice) {
	s.Render(w, status, "notice", n)
}

// Unavailable writes a notice that the fault is ours. Our player waits out a temporary fault, and
// tells that from damaged media by the shorter Retry-After.
func (s Site) Unavailable(w http.ResponseWriter, temporary bool) {
	retryAfter := "60"
	if temporary {
		retryAfter = "5"
	}
	w.Header().Set("Retry-After", retryAfter)
	s.Notice(w, http.StatusServiceUnavailable, Notice{
		Title: "This cannot be shown just now",
		Text:  "The fault is on our side, not in your link. Please try again in a few minutes.",
	})
}
