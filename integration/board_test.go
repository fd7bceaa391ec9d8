package integration

import (
	"net/http"
	"strings"
	"testing"

	"github.com/chromedp/chromedp"
)

// postRecording fills a board's form in, with a recording of a second or so, and sends it.
func (b *browser) postRecording(author, title string) {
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
	const newTitle = "document.querySelector('.post:target h2')?.textContent"
	b.waitUntil("document.readyState === 'complete' && " + newTitle + " === '" + title + "'")
}

// threadOutline gives the title of each post, after a dash for each level of nesting.
const threadOutline = `[...document.querySelectorAll(".post")].map((post) => {
	const depth = document.evaluate("count(ancestor::details)", post).numberValue;
	return "-".repeat(depth) + (post.querySelector("h2")?.textContent ?? "removed");
}).join(" ")`

func TestTwoBrowsersHoldADiscussion(t *testing.T) {
	t.Parallel()
	s := startMediaSystem(t)

	url := strings.TrimSpace(s.cmstore("board", "a@sender.test", "Poetry <b>class</b>"))
	bob := newBrowser(t, mayRecord)
	claire := newBrowser(t, mayRecord)

	bob.open(url)
	bob.click("#new-thread")
	bob.postRecording("Bob", "First")

	claire.open(url)
	claire.click(".post a")
	claire.waitUntil("tree.hidden")
	claire.eval("history.back()")
	claire.waitUntil("!tree.hidden && comment.hidden")
	claire.click(".post a")
	claire.click("#record-voice")
	claire.click("#record-stop")
	claire.waitUntil("own.controls")
	// A real click could miss, because the buttons move while the recording loads.
	claire.eval("document.getElementById('record-erase').click(), true")
	claire.waitUntil("own.hidden && !document.getElementById('record-choose').hidden")
	claire.photograph("board-form")
	claire.postRecording("<i>Claire", "Second")

	s.kill()
	s.start()
	bob.do(chromedp.Reload())
	bob.click(".answers .post a")
	bob.postRecording("Bob", "Third")
	wantContains(t, post(t, url+"/posts", `{"title": "Fourth", "text": "Only <text>"}`).body, `"id"`)

	claire.do(chromedp.Reload())
	if got := claire.eval(threadOutline); got != "First -Second --Third Fourth" {
		t.Errorf("the tree is %s", got)
	}
	wantContains(t, claire.text(), "Poetry <b>class</b>", "<i>Claire", "Only <text>")

	claire.click(".answers summary")
	claire.waitUntil("!document.body.innerText.includes('Third')")
	claire.eval("window.heard = [], player.onended = () => heard.push(player.src.slice(0, 4))")
	claire.click("[data-play=thread]")
	claire.waitUntil("playing.textContent === 'Third, posted as Bob'")
	claire.photograph("board")
	claire.waitUntil("heard.join() === 'blob,blob,blob'")

	owner := s.signIn("a@sender.test")
	manage := submatch(t, `(/boards/\w+)`, owner.homePage())
	owner.submit(manage, "remove="+claire.eval("document.querySelector('.answers .post').id.slice(1)"))
	owner.submit(manage, "action=close")
	claire.do(chromedp.Reload())
	if got := claire.eval(threadOutline); got != "First -removed --Third Fourth" || len(s.files("media")) != 2 {
		t.Errorf("after removing: %s, and %d recordings", got, len(s.files("media")))
	}
	wantContains(t, post(t, url+"/posts", `{"text": "late"}`).body, "closed")

	s.cmstore("token", "other@sender.test")
	s.signIn("other@sender.test").submit(manage, "action=delete")
	if get(t, url).status != http.StatusOK {
		t.Error("another owner has deleted it")
	}

	owner.submit(manage, "action=delete")
	if get(t, url).status != http.StatusNotFound || len(s.files("media")) != 0 {
		t.Error("it was not deleted")
	}
	s.cmstore("check")
}

func TestBoardsHaveLimits(t *testing.T) {
	t.Parallel()
	s := startSystem(t)

	url := strings.TrimSpace(s.cmstore("board", "a@sender.test", "Limits"))
	postStatus := func(body string) int { return post(t, url+"/posts", body).status }
	tooLong := `{"text": "` + strings.Repeat("x", 5001) + `"}`
	for body, want := range map[string]int{
		`{}`:                                 400,
		`{"text": "x", "parent": "nothing"}`: 410,
		tooLong:                              413,
		`{"upload": "x"}`:                    404,
	} {
		if got := postStatus(body); got != want {
			t.Errorf("%.40s gives %d", body, got)
		}
	}
	if got := post(t, url+"/uploads", `{"size": 26000000}`).status; got != 413 {
		t.Errorf("a long recording gives %d", got)
	}

	accepted := 0
	for accepted < 100 && postStatus(`{"text": "x"}`) == 201 {
		accepted++
	}
	if accepted != 10 {
		t.Errorf("%d messages in a minute", accepted)
	}
}
