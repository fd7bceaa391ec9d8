package server

import (
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
)

// A namedHandler answers with its name.
type namedHandler string

func (name namedHandler) ServeHTTP(w http.ResponseWriter, _ *http.Request) {
	io.WriteString(w, string(name))
}

// route sends a request such as "GET /outbox" to a site whose public URL ends in /media.
func route(request string, outage error) *httptest.ResponseRecorder {
	rt := router{
		prefix:  "/media",
		ready:   func() error { return outage },
		links:   namedHandler("links"),
		replies: namedHandler("replies"),
		boards:  namedHandler("boards"),
		outbox:  namedHandler("outbox"),
	}
	method, path, _ := strings.Cut(request, " ")
	w := httptest.NewRecorder()
	rt.ServeHTTP(w, httptest.NewRequest(method, path, nil))
	return w
}

func TestRoutesWithAndWithoutThePrefix(t *testing.T) {
	for request, want := range map[string]string{
		"GET /healthz":                 "ok\n",
		"GET /cm/healthz":              "ok\n",
		"GET /readyz":                  "ok\n",
		"GET /cm/readyz":               "ok\n",
		"GET /outbox":                  "outbox",
		"POST /outbox/api/mail":        "outbox",
		"GET /outboxes":                "links",
		"GET /cm/board/token":          "boards",
		"POST /cm/board/token/uploads": "boards",
		"POST /cm/token/reply":         "replies",
		"POST /cm/token/uploads":       "replies",
		"PATCH /cm/token/uploads/1":    "replies",
		"GET /cm/token/reply":          "links",
		"POST /cm/token/reply/more":    "links",
		"POST /cm/token/played":        "links",
		"GET /cm/token":                "links",
	} {
		for _, request := range []string{request, strings.Replace(request, " ", " /media", 1)} {
			if got := route(request, nil).Body.String(); got != want {
				t.Errorf("%s: got %q, want %q", request, got, want)
			}
		}
	}
}

func TestTheRootLeadsToTheOutbox(t *testing.T) {
	w := route("GET /", nil)
	if w.Code != http.StatusFound || w.Header().Get("Location") != "/media/outbox" {
		t.Errorf("got %d, %v", w.Code, w.Header())
	}
}

func TestAnswersDuringAnOutage(t *testing.T) {
	outage := errors.New("db.internal does not answer")
	for _, c := range []struct {
		request    string
		status     int
		retryAfter string
		text       string
	}{
		{request: "GET /healthz", status: 200, text: "ok"},
		{request: "GET /readyz", status: 503, text: "see the log"},
		{request: "GET /cm/assets/style.css", status: 200},
		{request: "GET /cm/token", status: 503, retryAfter: "5", text: "This cannot be shown just now"},
		{request: "GET /outbox", status: 503, retryAfter: "5", text: "This cannot be shown just now"},
		{
			request: "POST /outbox/api/mail", status: 503, retryAfter: "5",
			text: `{"error":"The server cannot do this just now: try again in a few minutes."}`,
		},
	} {
		w := route(c.request, outage)
		if w.Code != c.status || w.Header().Get("Retry-After") != c.retryAfter {
			t.Errorf("%s: got %d, %v", c.request, w.Code, w.Header())
		}
		if body := w.Body.String(); !strings.Contains(body, c.text) || strings.Contains(body, "db.internal") {
			t.Errorf("%s: got %q", c.request, body)
		}
	}
}
