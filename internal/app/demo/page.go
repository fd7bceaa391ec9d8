package demo

import (
	"context"
	_ "embed"
	"errors"
	"html/template"
	"net"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	"cmmail/internal/web/pages"
)

//go:embed inbox.html
var inboxHTML string

var inboxPage = template.Must(template.New("inbox").Parse(inboxHTML))

// inboxPolicy applies to the mail too, because its sandboxed frame inherits it.
const inboxPolicy = "default-src 'none'; style-src 'self' 'unsafe-inline'; img-src 'self' data:"

func (box *inbox) serveHTTP(ctx context.Context, l net.Listener) error {
	server := &http.Server{
		Handler:           pages.Site{}.Wrap(http.HandlerFunc(box.showPage)),
		ReadHeaderTimeout: time.Minute,
	}
	stop := context.AfterFunc(ctx, func() { _ = server.Close() })
	defer stop()
	if err := server.Serve(l); !errors.Is(err, http.ErrServerClosed) {
		return err
	}
	return nil
}

func (box *inbox) showPage(w http.ResponseWriter, r *http.Request) {
	box.mu.Lock()
	messages := slices.Clone(box.messages)
	box.mu.Unlock()

	number, _ := strconv.Atoi(r.FormValue("mail")) // Without a number, the first message is shown.
	if number < 0 || number >= len(messages) {
		http.NotFound(w, r)
		return
	}
	shown := messages[number]
	data := map[string]any{"Messages": messages, "Shown": shown, "Body": shown.render(r.FormValue("view"))}
	w.Header().Set("Content-Security-Policy", inboxPolicy)
	_ = inboxPage.Execute(w, data) // This fails only if the client has gone.
}

// render returns an HTML document of the message. view is "source", "plain", or anything else for HTML.
func (m *message) render(view string) string {
	const head = `<!doctype html><base target="_blank"><body style="margin:20px">`
	switch {
	case view == "source":
		return head + preformatted(m.Source)
	case view == "plain" || strings.TrimSpace(m.HTML) == "":
		return head + preformatted(m.Plain)
	default:
		return head + m.HTML
	}
}

// preformatted returns text as HTML in which our links can be clicked.
func preformatted(text string) string {
	linked := linkPattern.ReplaceAllString(template.HTMLEscapeString(text), `<a href="$0">$0</a>`)
	return `<pre style="white-space:pre-wrap;overflow-wrap:anywhere">` + linked + "</pre>"
}
