package integration

import (
	"net/http"
	"net/url"
	"strings"
	"testing"
	"time"

	"cmmail/internal/testenv"
)

func TestOutboxInTheBrowser(t *testing.T) {
	t.Parallel()
	s := startSystem(t, "store.quota = '1MB'")
	b := newBrowser(t)

	s.sendClip(1, "bob@plain.test", "CM-Expires: 0s")
	incoming := mailWithFile("<i>from x.wav", clip)
	wantContains(t, sendMail(t, s.mx, "x@elsewhere.test", incoming, "a@sender.test"), "250 ")
	s.send(mailWithFile("sunrise.mp4", testenv.Read(t, sampleVideo())), "claire@plain.test", "dave@plain.test")
	s.drain()
	claire := s.relay.wait("claire@plain.test").link(t)
	dave := s.relay.wait("dave@plain.test").link(t)
	post(t, claire+"/played", `{"ranges": [[0, 2], [4, 6]]}`)

	b.open(s.url)
	b.photograph("outbox-ask")
	b.typeIn("[name=address]", "A@sender.test")
	b.submit("button", "on its way")
	b.photograph("outbox-sent")
	waitFor(t, "the mailed link", func() bool { return len(s.relay.to("a@sender.test")) == 2 })
	loginLink := loginLinkIn(t, s.relay.to("a@sender.test")[1])
	get(t, loginLink) // A mail scanner's visit must not use the link up.
	b.open(loginLink)
	b.submit("button", "Sign out")
	wantContains(t, b.text(), "31%", "107 KB safe", "200 KB expired", "Received",
		"<i>from x.wav", "Does not expire", "First to go", "50% played", "Not opened")

	const playedRanges = `[...document.querySelectorAll("#s00000003 rect")]
		.map((r) => r.x.baseVal.value + "+" + r.width.baseVal.value).join()`
	if got := b.eval(playedRanges); got != "0+25,50+25" {
		t.Errorf("Claire's strip is %s", got)
	}

	b.photograph("outbox")
	if get(t, loginLink).status != http.StatusGone {
		t.Error("the mailed link works twice")
	}

	b.submit("#s00000001 [action$=extend] button", "now last longer")
	first := s.list()[0]
	if first.State != "live" || time.Until(first.Expires).Round(time.Hour) != 30*24*time.Hour {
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
	wantContains(t, get(t, claire).body, "has been deleted")

	b.eval(`document.querySelector("[name=lifetime]").value = "7d"`)
	b.click("[name=receipts]")
	b.submit("[action$=defaults] button", "have been saved")
	s.sendClip(2, "bob@plain.test")
	if time.Until(s.list()[2].Expires).Round(time.Hour) != 7*24*time.Hour || len(s.relay.to("a@sender.test")) != 3 {
		t.Error("the new defaults do not apply")
	}
	b.submit("header button", "Mail me a link")
}

func TestOutboxReachesOnlyOnesOwnMedia(t *testing.T) {
	t.Parallel()
	s := startSystem(t, "store.receipts = true")

	link := s.sendClip(1, "b@plain.test")
	sendMail(t, s.filter, "z@sender.test", mailWith(clip), "c@plain.test")
	wantContains(t, s.relay.wait("a@sender.test").text(t), "went to b@plain.test", "clip1.wav (200 KB)")
	a := signInFromReceipt(t, s, "a@sender.test")
	z := signInFromReceipt(t, s, "z@sender.test")
	stranger := &ownerSession{t: t, client: httpClient, home: a.home}
	before := s.cmstore("list", "--json")
	for _, action := range []string{"delete", "revoke", "extend", "play"} {
		path := "/sendings/00000001/" + action
		form := "link=00000001&by=7d&proof="
		got := [...]int{
			z.post(path, form+z.csrfToken),
			stranger.post(path, form+a.csrfToken),
			a.post(path, form),
			a.post(path, form+z.csrfToken),
			a.post(path, form+a.csrfToken, "Sec-Fetch-Site", "cross-site"),
		}
		if got != [...]int{404, 403, 403, 403, 403} {
			t.Errorf("%s gives %v", action, got)
		}
		request(t, a.client, "GET", a.home+path+"?"+form+a.csrfToken, "")
	}

	if got := z.post("/sendings/00000002/revoke", "link=00000001&proof="+z.csrfToken); got != 404 {
		t.Errorf("revoking another owner's link through one's own sending gives %d", got)
	}
	if s.cmstore("list", "--json") != before || strings.Contains(z.homePage(), "clip1") {
		t.Error("something was changed or shown")
	}
	wantFile(t, link, testenv.WAV(200_000, 1))
}

func TestOutboxFormFloodsNobodyAndTellsNothing(t *testing.T) {
	t.Parallel()
	s := startSystem(t)

	s.sendClip(1, "b@plain.test")
	sendMail(t, s.filter, "z@sender.test", mailWith(clip), "b@plain.test")
	answers := map[string]bool{}
	for _, address := range []string{
		"a@sender.test",
		"nobody@sender.test",
		"b@plain.test",
		"a+1@sender.test",
		"A@sender.test",
		"a@sender.test\r\nBcc: x@y",
		"",
		"z@sender.test",
	} {
		got := postForm(t, httpClient, s.url+"/outbox/request", "address="+url.QueryEscape(address))
		answers[http.StatusText(got.status)+got.body] = true
	}

	s.relay.wait("z@sender.test") // requests are served in order
	s.drain()
	if len(answers) != 1 || s.relay.count() != 4 || len(s.relay.to("a@sender.test")) != 1 {
		t.Errorf("%d different answers, and %d mails", len(answers), s.relay.count())
	}
}
