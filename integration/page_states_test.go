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
	s := startMediaSystem(t)
	b := newBrowser(t)

	// plan is the proxy's answer to each request for a plan. With "", the server answers.
	var plan atomic.Value
	fakePlans := func(w http.ResponseWriter, r *http.Request, backend http.Handler) {
		answer := plan.Load().(string)
		isPlanOrSegment := strings.HasSuffix(r.URL.Path, "/plan") || strings.HasSuffix(r.URL.Path, ".m4s")
		switch {
		case answer == "" || !isPlanOrSegment:
			backend.ServeHTTP(w, r)
		case answer == "offline":
			panic(http.ErrAbortHandler)
		case r.Method == http.MethodGet: // No segment arrives for as long as this plan holds.
			for r.Context().Err() == nil && plan.Load() == answer {
				time.Sleep(20 * time.Millisecond)
			}
			panic(http.ErrAbortHandler)
		default:
			io.WriteString(w, answer)
		}
	}
	link := s.viaProxy(s.mailAndConvert(sampleVideo()), fakePlans)

	for _, c := range []struct{ name, plan, text string }{
		{name: "making", plan: `{"steps": [], "wait_s": 0, "ahead_s": 30, "making": true}`, text: "Getting it ready"},
		{name: "offline", plan: "offline", text: "The connection was lost"},
		{name: "slow", plan: `{"steps": [], "wait_s": 40, "ahead_s": 30}`, text: "Loading for about 0:40"},
	} {
		plan.Store(c.plan)
		b.open(link)
		b.eval("player.play(), true")
		b.waitUntil(fmt.Sprintf("state.textContent.includes(%q)", c.text))
		b.photograph("waiting-" + c.name)
	}

	b.click("#anyway")
	plan.Store("")
	b.waitUntil("player.currentTime > 0.3")
}

func TestPagesWithNothingOnThemSaySo(t *testing.T) {
	t.Parallel()
	s := startSystem(t)
	b := newBrowser(t)

	b.open(strings.TrimSpace(s.cmstore("board", "a@sender.test", "Plans")))
	wantContains(t, b.text(), "Nobody has said anything yet")
	b.photograph("board-empty")
	b.open(s.loginLink("a@sender.test"))
	b.photograph("outbox-enter")
	b.submit("button", "Nothing is stored for you")
	b.photograph("outbox-empty")
	b.submit("#new-token", "shown only now")
	b.photograph("outbox-token")
	b.open(s.url + "/outbox")
	b.submit(".boards a", "Give this link")
	b.photograph("board-owner")
}
