package integration

import (
	"fmt"
	"io"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"time"
)

func TestThePlayerSaysWhyItWaits(t *testing.T) {
	t.Parallel()
	s, b := startMediaSystem(t), newBrowser(t)
	var plan atomic.Value
	link := s.inFront(s.ready(sampleVideo()), func(w http.ResponseWriter, r *http.Request, pass http.Handler) {
		switch answer := plan.Load().(string); {
		case answer == "" || (!strings.HasSuffix(r.URL.Path, "/plan") && !strings.HasSuffix(r.URL.Path, ".m4s")):
			pass.ServeHTTP(w, r)
		case answer == "offline":
			panic(http.ErrAbortHandler)
		case r.Method == http.MethodGet: // a segment that is slow to come
			for r.Context().Err() == nil && plan.Load() == answer {
				time.Sleep(20 * time.Millisecond)
			}
			panic(http.ErrAbortHandler)
		default:
			io.WriteString(w, answer)
		}
	})
	for _, c := range []struct{ name, plan, says string }{
		{"making", `{"steps": [], "wait_s": 0, "ahead_s": 30, "making": true}`, "Getting it ready"},
		{"offline", "offline", "The connection was lost"},
		{"slow", `{"steps": [], "wait_s": 40, "ahead_s": 30}`, "Loading for about 0:40"},
	} {
		plan.Store(c.plan)
		b.open(link)
		b.eval("player.play(), true")
		b.waitUntil(fmt.Sprintf("state.textContent.includes(%q)", c.says))
		b.photograph("waiting-" + c.name)
	}
	b.click("#anyway")
	plan.Store("")
	b.waitUntil("player.currentTime > 0.3")
}

func TestPagesWithNothingOnThemSaySo(t *testing.T) {
	t.Parallel()
	s, b := startSystem(t), newBrowser(t)
	b.open(strings.TrimSpace(s.cmstore("board", "a@sender.test", "Plans")))
	wantAll(t, b.eval("document.body.innerText"), "Nobody has said anything yet")
	b.photograph("board-empty")
	b.open(s.ticket("a@sender.test"))
	b.photograph("outbox-enter")
	b.submit("button", "Nothing is stored for you")
	b.photograph("outbox-empty")
	b.submit("#new-token", "shown only now")
	b.photograph("outbox-token")
	b.open(s.url + "/outbox")
	b.submit(".boards a", "Give this link")
	b.photograph("board-owner")
}
