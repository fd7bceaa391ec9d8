package integration

import (
	"net/http"
	"regexp"
	"strings"
	"testing"

	"github.com/chromedp/chromedp"
)

// speak fills a board's form in, with a recording of a second or so, and sends it.
func (b *browser) speak(author, title string) {
	b.t.Helper()
	b.waitUntil("!comment.hidden")
	b.eval("author.value = ''")
	b.typeIn("#author", author)
	b.typeIn("#title", title)
	b.click("#record-voice")
	b.waitUntil("/Recording 0:0[1-9]|Recording 0:[1-5]/.test(document.body.innerText)")
	b.click("#record-stop")
	b.waitUntil("own.controls && Number.isFinite(own.duration)")
	b.click("#send")
	b.waitUntil("document.readyState === 'complete' && document.querySelector('.post:target h2')?.textContent === '" + title + "'")
}

// outline gives each title, after a dash for each level.
const outline = `[...document.querySelectorAll(".post")].map(p =>
	"-".repeat(document.evaluate("count(ancestor::details)", p).numberValue) + (p.querySelector("h2")?.textContent ?? "removed")).join(" ")`

func TestTwoBrowsersHoldADiscussion(t *testing.T) {
	t.Parallel()
	s := startMediaSystem(t)
	url := strings.TrimSpace(s.cmstore("board", "a@sender.test", "Poetry <b>class</b>"))
	bob, claire := newBrowser(t, mayRecord), newBrowser(t, mayRecord)
	bob.open(url)
	bob.click("#new-thread")
	bob.speak("Bob", "First")

	claire.open(url)
	claire.click(".post a")
	claire.waitUntil("tree.hidden")
	claire.eval("history.back()")
	claire.waitUntil("!tree.hidden && comment.hidden")
	claire.click(".post a")
	claire.click("#record-voice")
	claire.click("#record-stop")
	claire.waitUntil("own.controls")
	claire.eval("document.getElementById('record-erase').click(), true") // the buttons move while the recording loads
	claire.waitUntil("own.hidden && !document.getElementById('record-choose').hidden")
	claire.photograph("board-form")
	claire.speak("<i>Claire", "Second")

	s.kill()
	s.start()
	bob.do(chromedp.Reload())
	bob.click(".answers .post a")
	bob.speak("Bob", "Third")
	wantAll(t, request(t, oneShot, "POST", url+"/posts", `{"title": "Fourth", "text": "Only <text>"}`).body, `"id"`)

	claire.do(chromedp.Reload())
	if got := claire.eval(outline); got != "First -Second --Third Fourth" {
		t.Errorf("the tree is %s", got)
	}
	wantAll(t, claire.eval("document.body.innerText"), "Poetry <b>class</b>", "<i>Claire", "Only <text>")
	claire.click(".answers summary")
	claire.waitUntil("!document.body.innerText.includes('Third')")
	claire.eval("window.heard = [], player.onended = () => heard.push(player.src.slice(0, 4))")
	claire.click("[data-play=thread]")
	claire.waitUntil("playing.textContent === 'Third, by Bob'")
	claire.photograph("board")
	claire.waitUntil("heard.join() === 'blob,blob,blob'")

	owner := s.signIn("a@sender.test")
	manage := regexp.MustCompile(`/boards/\w+`).FindString(request(t, owner.client, "GET", owner.home, "").body)
	owner.submit(manage, "remove="+claire.eval("document.querySelector('.answers .post').id.slice(1)"))
	owner.submit(manage, "action=close")
	claire.do(chromedp.Reload())
	if got := claire.eval(outline); got != "First -removed --Third Fourth" || len(s.files("media")) != 2 {
		t.Errorf("after removing: %s, and %d recordings", got, len(s.files("media")))
	}
	wantAll(t, request(t, oneShot, "POST", url+"/posts", `{"text": "late"}`).body, "closed")
	s.cmstore("token", "other@sender.test")
	if s.signIn("other@sender.test").submit(manage, "action=delete"); get(t, url).status != http.StatusOK {
		t.Error("another owner has deleted it")
	}
	if owner.submit(manage, "action=delete"); get(t, url).status != http.StatusNotFound || len(s.files("media")) != 0 {
		t.Error("it was not deleted")
	}
	s.cmstore("check")
}

func TestBoardsHaveLimits(t *testing.T) {
	t.Parallel()
	s := startSystem(t)
	url := strings.TrimSpace(s.cmstore("board", "a@sender.test", "Limits"))
	post := func(body string) int { return request(t, oneShot, "POST", url+"/posts", body).status }
	for body, want := range map[string]int{`{}`: 400, `{"text": "x", "parent": "nothing"}`: 410, `{"text": "` + strings.Repeat("x", 5001) + `"}`: 413, `{"upload": "x"}`: 404} {
		if got := post(body); got != want {
			t.Errorf("%.40s gives %d", body, got)
		}
	}
	if got := request(t, oneShot, "POST", url+"/uploads", `{"size": 26000000}`).status; got != 413 {
		t.Errorf("a long recording gives %d", got)
	}
	accepted := 0
	for ; accepted < 100 && post(`{"text": "x"}`) == 201; accepted++ {
	}
	if accepted != 10 {
		t.Errorf("%d messages in a minute", accepted)
	}
}
