package integration

import (
	"net/http"
	"net/http/cookiejar"
	"net/url"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/chromedp"

	"cmmail/internal/testenv"
)

func ticketIn(t testing.TB, l letter) string {
	t.Helper()
	return regexp.MustCompile(`http\S+/outbox/enter/\w+`).FindString(l.leaves(t)[0].Content)
}

func (b *browser) click(selector string) {
	b.t.Helper()
	b.do(chromedp.Click(chromedp.CSS(selector)))
}

// submit clicks a button, and waits for the next page to hold some text.
func (b *browser) submit(selector, text string) {
	b.t.Helper()
	_, err := chromedp.RunResponse(b.ctx, chromedp.Click(chromedp.CSS(selector)))
	check(b.t, err)
	wantAll(b.t, b.eval("document.body.innerText"), text)
}

func TestOutboxInTheBrowser(t *testing.T) {
	t.Parallel()
	s, b := startSystem(t, "store.quota = '1MB'"), newBrowser(t)
	s.sendClip(1, "bob@plain.test", "CM-Expires: 0s")
	wantAll(t, try(t, s.mx, "x@elsewhere.test", strings.Replace(mailWith(clip), "clip.wav", "<i>from x.wav", 1), "a@sender.test"), "250 ")
	s.send(strings.Replace(mailWith(testenv.Read(t, sampleVideo())), "clip.wav", "sunrise.mp4", 1), "claire@plain.test", "dave@plain.test")
	s.drain()
	claire, dave := s.relay.wait("claire@plain.test").link(t), s.relay.wait("dave@plain.test").link(t)
	request(t, oneShot, "POST", claire+"/played", `{"ranges": [[0, 2], [4, 6]]}`)

	b.open(s.url)
	b.photograph("outbox-ask")
	b.do(chromedp.SendKeys(chromedp.CSS("[name=address]"), "A@sender.test"))
	b.submit("button", "on its way")
	b.photograph("outbox-sent")
	waitFor(t, "the mailed link", func() bool { return len(s.relay.to("a@sender.test")) == 2 })
	ticket := ticketIn(t, s.relay.to("a@sender.test")[1])
	get(t, ticket) // a scanner
	b.open(ticket)
	b.submit("button", "Sign out")
	wantAll(t, b.eval("document.body.innerText"), "31%", "107 KB safe", "200 KB expired", "Received", "<i>from x.wav", "Does not expire", "First to go", "50% played", "Not opened")
	if got := b.eval(`[...document.querySelectorAll("#s00000003 rect")].map(r => r.x.baseVal.value + "+" + r.width.baseVal.value).join()`); got != "0+25,50+25" {
		t.Errorf("Claire's strip is %s", got)
	}
	b.photograph("outbox")
	if get(t, ticket).status != http.StatusGone {
		t.Error("the mailed link works twice")
	}

	b.submit("#s00000001 [action$=extend] button", "now last longer")
	if first := s.list()[0]; first.State != "live" || time.Until(first.Expires).Round(time.Hour) != 30*24*time.Hour {
		t.Errorf("extended to %v", first.Expires)
	}
	b.click("#s00000003 li:last-child summary")
	b.submit("#s00000003 li:last-child button", "has been withdrawn")
	if get(t, dave).status != http.StatusGone || get(t, claire).status != http.StatusOK {
		t.Error("the wrong link was revoked")
	}
	b.submit("#s00000003 [action$=play] button", "your own link")
	b.play(b.eval("location.href"))
	b.open(s.url + "/outbox")
	if links := s.list()[2].Links; len(links) != 2 || links[0].Played != 4 {
		t.Errorf("the owner's own viewing was counted: %+v", links)
	}
	b.click("#s00000003 .actions summary")
	b.submit("#s00000003 [action$=delete] button", "has been deleted")
	wantAll(t, get(t, claire).body, "has been deleted")

	b.eval(`document.querySelector("[name=lifetime]").value = "7d"`)
	b.click("[name=receipts]")
	b.submit("[action$=defaults] button", "have been saved")
	s.sendClip(2, "bob@plain.test")
	if time.Until(s.list()[2].Expires).Round(time.Hour) != 7*24*time.Hour || len(s.relay.to("a@sender.test")) != 3 {
		t.Error("the new defaults do not apply")
	}
	b.submit("header button", "Mail me a link")
}

// An ownerSession is someone in their outbox, without a browser.
type ownerSession struct {
	t           testing.TB
	client      *http.Client
	home, proof string
}

func enterOutbox(t *testing.T, s *system, owner string) *ownerSession {
	return enterWith(s, ticketIn(t, s.relay.wait(owner)))
}

func enterWith(s *system, ticket string) *ownerSession {
	t := s.t
	jar, _ := cookiejar.New(nil)
	o := &ownerSession{t: t, client: &http.Client{Jar: jar, Transport: oneShot.Transport}, home: s.url + "/outbox"}
	page := request(t, o.client, "POST", ticket, "").body
	o.proof = regexp.MustCompile(`name="proof" value="(\w+)"`).FindStringSubmatch(page)[1]
	return o
}

func (o *ownerSession) post(path, form string, header ...string) int {
	return request(o.t, o.client, "POST", o.home+path, form, append(header, "Content-Type", "application/x-www-form-urlencoded")...).status
}

func TestOutboxReachesOnlyOnesOwnMedia(t *testing.T) {
	t.Parallel()
	s := startSystem(t, "store.receipts = true")
	link := s.sendClip(1, "b@plain.test")
	try(t, s.filter, "z@sender.test", mailWith(clip), "c@plain.test")
	wantAll(t, s.relay.wait("a@sender.test").leaves(t)[0].Content, "went to b@plain.test", "clip1.wav (200 KB)")
	a, z := enterOutbox(t, s, "a@sender.test"), enterOutbox(t, s, "z@sender.test")
	stranger := &ownerSession{t: t, client: oneShot, home: a.home}
	before := s.cmstore("list", "--json")
	for _, action := range []string{"delete", "revoke", "extend", "play"} {
		path, form := "/sendings/00000001/"+action, "link=00000001&by=7d&proof="
		got := [...]int{
			z.post(path, form+z.proof), stranger.post(path, form+a.proof), a.post(path, form), a.post(path, form+z.proof),
			a.post(path, form+a.proof, "Sec-Fetch-Site", "cross-site"),
		}
		if got != [...]int{404, 403, 403, 403, 403} {
			t.Errorf("%s gives %v", action, got)
		}
		request(t, a.client, "GET", a.home+path+"?"+form+a.proof, "")
	}
	if z.post("/sendings/00000002/revoke", "link=00000001&proof="+z.proof) != 404 || s.cmstore("list", "--json") != before ||
		strings.Contains(request(t, z.client, "GET", z.home, "").body, "clip1") {
		t.Error("something was changed or shown")
	}
	wantFile(t, link, testenv.WAV(200_000, 1))
}

func TestOutboxFormFloodsNobodyAndTellsNothing(t *testing.T) {
	t.Parallel()
	s := startSystem(t)
	s.sendClip(1, "b@plain.test")
	try(t, s.filter, "z@sender.test", mailWith(clip), "b@plain.test")
	answers := map[string]bool{}
	for _, address := range []string{"a@sender.test", "nobody@sender.test", "b@plain.test", "a+1@sender.test", "A@sender.test", "a@sender.test\r\nBcc: x@y", "", "z@sender.test"} {
		got := request(t, oneShot, "POST", s.url+"/outbox/request", "address="+url.QueryEscape(address), "Content-Type", "application/x-www-form-urlencoded")
		answers[http.StatusText(got.status)+got.body] = true
	}
	s.relay.wait("z@sender.test") // requests are served in order
	if s.drain(); len(answers) != 1 || len(s.relay.received()) != 4 || len(s.relay.to("a@sender.test")) != 1 {
		t.Errorf("%d different answers, and %d mails", len(answers), len(s.relay.received()))
	}
}
