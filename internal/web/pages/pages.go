// Package pages holds the pages that people see, and the headers that keep them private.
package pages

import (
	"bytes"
	"embed"
	"html/template"
	"net/http"
	"regexp"
	"strings"
	"time"

	"cmmail/internal/text/units"
)

//go:embed assets templates
var files embed.FS

var bareAddress = regexp.MustCompile(`([^\s<>]+@[^\s<>]+)>?$`)

var templates = template.Must(template.New("").Funcs(template.FuncMap{
	"size":    units.Size,
	"date":    units.Date,
	"rfc3339": func(t time.Time) string { return t.UTC().Format(time.RFC3339) },
	"list":    func(names ...string) []string { return names },
	"length":  func(d time.Duration) string { return units.Clock(max(d, time.Second)) },
	"clock":   units.Clock,
	// address returns the address in "Name <address>", or "".
	"address": func(author string) string {
		if m := bareAddress.FindStringSubmatch(author); m != nil {
			return m[1]
		}
		return ""
	},
	// name returns the rest of it.
	"name": func(author string) string {
		return strings.TrimRight(bareAddress.ReplaceAllString(author, ""), " <")
	},
}).ParseFS(files, "templates/*.html"))

// Site renders the pages of one site.
type Site struct {
	// Prefix is the path of the public URL, without a final slash.
	Prefix string
}

const policy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self' blob:; media-src 'self' blob:; " +
	"connect-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'"

// Path returns a request's path without the prefix, whether or not a proxy has
// stripped that already.
func (p Site) Path(r *http.Request) string {
	for _, route := range []string{"/cm/", "/outbox", "/healthz", "/readyz"} {
		if strings.HasPrefix(r.URL.Path, p.Prefix+route) {
			return r.URL.Path[len(p.Prefix):]
		}
	}
	return r.URL.Path
}

// Wrap serves the assets, strips the prefix, and gives every answer the headers
// that a secret URL needs: no referrer, no indexing, no shared caching.
func (p Site) Wrap(next http.Handler) http.Handler {
	stripped := http.StripPrefix(p.Prefix, next)
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		h := w.Header()
		h.Set("Content-Security-Policy", policy)
		h.Set("Referrer-Policy", "no-referrer")
		h.Set("X-Robots-Tag", "noindex, nofollow, noarchive")
		h.Set("X-Content-Type-Options", "nosniff")
		h.Set("Cache-Control", "private, no-store")
		if _, name, isAsset := strings.Cut(r.URL.Path, assetPath); isAsset && name != "" {
			serveAsset(w, r, name)
		} else if p.Path(r) != r.URL.Path {
			stripped.ServeHTTP(w, r)
		} else {
			next.ServeHTTP(w, r)
		}
	})
}

// Render writes the page of that name. In its template, data is .Page.
func (p Site) Render(w http.ResponseWriter, status int, name string, data any) {
	var page bytes.Buffer
	err := templates.ExecuteTemplate(&page, name+".html", map[string]any{
		"Prefix": p.Prefix, "Assets": p.Prefix + assetPath + version + "/", "Page": data,
	})
	if err != nil {
		http.Error(w, "The page cannot be shown: "+err.Error(), http.StatusInternalServerError)
		return
	}
	w.Header().Set("Content-Type", "text/html; charset=utf-8")
	w.WriteHeader(status)
	_, _ = page.WriteTo(w) // fails only if the client has gone
}

// A Notice is a page that only says something.
type Notice struct {
	Title, Text string
	Ask         string // who can help, as "Name <address>"; may be empty
}

// Notice writes a notice.
func (p Site) Notice(w http.ResponseWriter, status int, n Notice) {
	p.Render(w, status, "notice", n)
}

// Unavailable says that the fault is ours. Our player waits out one that is passing, and
// tells it from damage by Retry-After.
func (p Site) Unavailable(w http.ResponseWriter, passing bool) {
	if w.Header().Set("Retry-After", "60"); passing {
		w.Header().Set("Retry-After", "5")
	}
	p.Notice(w, http.StatusServiceUnavailable, Notice{
		Title: "This cannot be shown just now",
		Text:  "The fault is on our side, not in your link. Please try again in a few minutes.",
	})
}
