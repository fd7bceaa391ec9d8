package demo

import (
	"bytes"
	"context"
	_ "embed"
	"encoding/base64"
	"html/template"
	"io"
	"net/http"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"

	_ "github.com/emersion/go-message/charset" // lets mail.CreateReader decode every charset
	"github.com/emersion/go-message/mail"

	"cmmail/esmtp"
	"cmmail/internal/text/units"
	"cmmail/internal/web/pages"
)

// An inbox stands in for every recipient's mail system and mail client.
type inbox struct {
	links chan string // gets the first link that arrives

	mu      sync.Mutex
	letters []letter
}

// A letter is one delivered mail.
type letter struct {
	Number                  int
	To, From, Subject, Size string
	Plain, HTML, Raw        string
}

func newInbox() *inbox {
	return &inbox{links: make(chan string, 1)}
}

func (*inbox) Sender(context.Context, esmtp.Peer, *esmtp.Envelope) error { return nil }

func (*inbox) Recipient(context.Context, esmtp.Peer, *esmtp.Envelope, *esmtp.Recipient) error {
	return nil
}

var link = regexp.MustCompile(`http://[^\s<>"]+/(cm|outbox/enter)/[a-z0-9]+`)

func (box *inbox) Message(_ context.Context, _ esmtp.Peer, env *esmtp.Envelope, r io.Reader) (string, error) {
	raw, err := io.ReadAll(r)
	if err != nil {
		return "", err
	}
	l := read(raw)
	box.mu.Lock()
	defer box.mu.Unlock()
	for _, rcpt := range env.Recipients {
		l.Number, l.To = len(box.letters), rcpt.Address
		box.letters = append(box.letters, l)
	}
	if l.Number == 0 {
		box.links <- link.FindString(l.Plain)
	}
	return strconv.Itoa(l.Number), nil
}

// read takes from a message what it can; the source is there for the rest.
func read(raw []byte) letter {
	l := letter{Raw: string(raw), Size: units.Size(int64(len(raw)))}
	message, _ := mail.CreateReader(bytes.NewReader(raw))
	if message == nil {
		return l
	}
	l.From, _ = message.Header.Text("From")
	l.Subject, _ = message.Header.Subject()
	for part, _ := message.NextPart(); part != nil; part, _ = message.NextPart() {
		if h, inline := part.Header.(*mail.InlineHeader); inline {
			content, _ := io.ReadAll(part.Body)
			switch mediaType, _, _ := h.ContentType(); mediaType {
			case "text/plain":
				l.Plain += string(content)
			case "text/html":
				l.HTML += string(content)
			case "image/jpeg":
				cid := "cid:" + strings.Trim(h.Get("Content-ID"), "<>")
				l.HTML = strings.ReplaceAll(l.HTML, cid, "data:image/jpeg;base64,"+base64.StdEncoding.EncodeToString(content))
			}
		}
	}
	return l
}

//go:embed inbox.html
var inboxHTML string

var inboxPage = template.Must(template.New("inbox").Parse(inboxHTML))

func (box *inbox) pages() http.Handler {
	return pages.Site{}.Wrap(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		box.mu.Lock()
		letters := slices.Clone(box.letters)
		box.mu.Unlock()
		number, _ := strconv.Atoi(r.FormValue("mail"))
		if number < 0 || number >= len(letters) {
			http.NotFound(w, r)
			return
		}
		shown := letters[number]
		// The mail sits in a sandboxed frame, which inherits this policy.
		w.Header().Set("Content-Security-Policy", "default-src 'none'; style-src 'self' 'unsafe-inline'; img-src 'self' data:")
		_ = inboxPage.Execute(w, map[string]any{"Letters": letters, "Shown": shown, "View": r.FormValue("view"), "Body": body(shown, r.FormValue("view"))})
	}))
}

// body returns a view of a letter as an HTML document.
func body(l letter, view string) string {
	const head = `<!doctype html><base target="_blank"><body style="margin:20px">`
	text := l.Plain
	if view == "source" {
		text = l.Raw
	} else if view != "plain" && strings.TrimSpace(l.HTML) != "" {
		return head + l.HTML
	}
	return head + `<pre style="white-space:pre-wrap;overflow-wrap:anywhere">` +
		link.ReplaceAllString(template.HTMLEscapeString(text), `<a href="$0">$0</a>`) + "</pre>"
}
