package integration

import (
	"fmt"
	"io"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"cmmail/internal/testenv"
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

func TestPagesSayWhatTheRulesHaveDecided(t *testing.T) {
	t.Parallel()
	s := startSystem(t, `rule = [
		{to = ['council@plain.test'], statistics = false, lifetime = '7d'},
		{to = ['*@law.test'], access = 'recipient'},
		{direction = 'outgoing', other_files = '1KB', receipts = false},
	]`)
	b := newBrowser(t)
	show := func(name, link string, texts ...string) {
		b.open(link)
		wantContains(t, b.text(), texts...)
		b.photograph(name)
	}

	s.send(mailWithFile("Signed offer.eml", []byte(strings.Repeat("Some text.\r\n", 200))), "bob@plain.test")
	download := s.relay.wait("bob@plain.test").link(t)
	show("download", download, "Signed offer.eml", "open it in your mail program", "whether it was downloaded")
	get(t, download+"/original")

	c := dialSMTP(t, s.filter)
	c.envelope("a@sender.test", "council@plain.test")
	c.command("RCPT TO:<member1@law.test> ORCPT=rfc822;team@sender.test", "250")
	c.command("RCPT TO:<member2@plain.test> ORCPT=rfc822;team@sender.test", "250")
	wantContains(t, c.data(mailWith(testenv.WAV(20_000, 1))), "250")
	show("no-statistics", s.relay.wait("council@plain.test").link(t), "It is not recorded")
	show("code-for-alias", s.relay.wait("member1@law.test").link(t), "t…@sender.test")

	sendMail(t, s.mx, "x@far.test", mailWithFile("Rechnung.hta", testenv.WAV(20_000, 2), "Reply-To: <x@far.test>"),
		"a@sender.test")
	b.open(s.relay.wait("a@sender.test").link(t))
	b.click("#open-reply")
	b.waitUntil("!reply.hidden")
	wantContains(t, b.text(), "said to be from", "Rechnung.hta.wav", "Your reply to x@far.test")
	b.photograph("received")

	b.open(s.loginLink("a@sender.test"))
	b.submit("button", "Use is not recorded")
	wantContains(t, b.text(), "team@sender.test", "Downloaded", "Said to be from", "set by your administrator")
	if strings.Contains(b.eval("document.documentElement.outerHTML"), "member") {
		t.Error("the outbox reveals a member of the alias")
	}
	b.photograph("outbox-rules")
	wantContains(t, s.cmstore("list", "--json"), "member1@law.test", "written_as")
}
