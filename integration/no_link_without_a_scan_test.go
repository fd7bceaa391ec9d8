package integration

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/chromedp/chromedp"

	"cmmail/internal/testenv"
)

// A wayIn is a route that uses a resumable upload.
type wayIn struct {
	base, route string
	body        string // "ID" stands for the upload, here and in route
	header      []string
}

func (w wayIn) use(t testing.TB, id string) response {
	withID := strings.NewReplacer("ID", id)
	return post(t, w.base+withID.Replace(w.route), withID.Replace(w.body), w.header...)
}

func TestNoUploadGetsALinkWithoutAScan(t *testing.T) {
	t.Parallel()
	daemon, scanning := startClamd(t, "MaxFileSize 100K")
	metrics := freeAddress()
	s := startSystem(t, scanning, "metrics.listen = '"+metrics+"'")
	api := s.url + "/outbox/api"
	token := s.apiHeader("a@sender.test")
	ways := []wayIn{
		{base: api, route: "/links?to=b@plain.test&upload=ID", header: token},
		{base: api, route: "/mail", body: `{"upload": "ID", "to": "c@plain.test"}`, header: token},
		{base: s.sendClip(1, "b@plain.test"), route: "/reply", body: `{"upload": "ID"}`},
		{base: strings.TrimSpace(s.cmstore("board", "a@sender.test", "Plans")), route: "/posts", body: `{"upload": "ID"}`},
	}
	wantRefusal := func(content []byte, status int, reason string) (ids []string) {
		t.Helper()
		for _, way := range ways {
			id := uploadTo(t, way.base, content, way.header...)
			wantAnswer(t, way.use(t, id), status, reason)
			ids = append(ids, id)
		}
		wantAnswer(t, post(t, api+"/links?to=b@plain.test", string(content), token...), status, reason)
		wantContains(t, s.cmmtaFails("send", "--to", "b@plain.test", s.writeFile("a.wav", content)), reason)
		return ids
	}

	clean := testenv.WAV(5000, 2)
	infected := wantRefusal(testenv.Infected(clean), http.StatusUnprocessableEntity, testenv.VirusName)
	large := wantRefusal(testenv.WAV(150_000, 2), http.StatusRequestEntityTooLarge, "MaxFileSize")
	for i, way := range ways {
		wantAnswer(t, way.use(t, infected[i]), http.StatusNotFound, "no longer known")
		wantAnswer(t, way.use(t, large[i]), http.StatusNotFound, "no longer known")
	}
	waitFor(t, "the refused files to be erased", func() bool { return len(s.files("media", "tmp")) == 1 })

	daemon.Stop()
	kept := wantRefusal(clean, http.StatusServiceUnavailable, "try again")
	if all := s.list(); len(all) != 1 {
		t.Fatalf("refused files were stored: %+v", all)
	}

	daemon.Restart()
	for i, way := range ways {
		first := way.use(t, kept[i])
		wantAnswer(t, first, http.StatusCreated, "")
		wantAnswer(t, way.use(t, kept[i]), http.StatusCreated, first.body)
	}
	wantFile(t, s.relay.wait("c@plain.test").link(t), clean)
	if all := s.list(); len(all) != 1+len(ways) {
		t.Errorf("want one sending for each way in, got %+v", all)
	}
	wantContains(t, s.log(), testenv.VirusName, daemon.Socket, "a board of a@sender.test")
	wantContains(t, get(t, "http://"+metrics+"/metrics").body, `scans_total{outcome="infected"} 6`,
		`{outcome="past_limit"} 6`, `{outcome="unavailable"} 6`, `{outcome="clean"} 4`)
	s.cmstore("check")

	s.stop()
	printed := s.cmmtaFails("send", "--to", "b@plain.test", s.writeFile("a.wav", testenv.Infected(clean)))
	wantContains(t, printed, testenv.VirusName)
}

func TestNoCopyGetsALinkWithoutAScan(t *testing.T) {
	t.Parallel()
	daemon, scanning := startClamd(t)
	alice := startSystem(t)
	bob := startBob(t, scanning)
	alice.send(mailWith(testenv.Infected(testenv.WAV(5000, 1))), "x@bob.test")
	infected := alice.relay.wait("x@bob.test").link(t)

	bob.send(forwardOf(infected, "CM-Forward: reliable"), "first@plain.test")
	if got := bob.relay.wait("first@plain.test").withoutReceived(); got != forwardOf(infected) {
		t.Errorf("the forward was changed:\n%s", got)
	}
	wantContains(t, bob.relay.wait("a@bob.test").text(t), testenv.VirusName)

	bob.cmstore("token", "b@bob.test")
	owner := bob.signIn("b@bob.test")
	told := bob.relay.next("b@bob.test", func() { owner.submit("/keep", "link="+url.QueryEscape(infected)) })
	wantContains(t, told.text(t), testenv.VirusName)
	if all := bob.list(); len(all) != 0 {
		t.Errorf("an infected copy was stored: %+v", all)
	}

	daemon.Stop()
	bob.send(forwardOf(alice.sendClip(2, "y@bob.test"), "CM-Forward: reliable"), "second@plain.test")
	bob.waitForLog("the virus scanner is not available")
	alice.stop()
	daemon.Restart()
	wantFile(t, bob.relay.wait("second@plain.test").link(t), testenv.WAV(200_000, 2))
}

func TestNewMailShowsARefusalAndSendsOnceAfterALostAnswer(t *testing.T) {
	t.Parallel()
	daemon, scanning := startClamd(t)
	s := startSystem(t, scanning, "rule = [{other_files = '2KB'}]")
	s.cmstore("token", "a@sender.test")
	var losesAnswers atomic.Bool
	proxy := func(w http.ResponseWriter, r *http.Request, backend http.Handler) {
		if !losesAnswers.Load() {
			backend.ServeHTTP(w, r)
			return
		}
		backend.ServeHTTP(httptest.NewRecorder(), r)
		w.WriteHeader(http.StatusGatewayTimeout)
	}

	b := newBrowser(t)
	choose := func(content []byte) {
		b.do(chromedp.SetUploadFiles(chromedp.CSS("#record-file"), []string{s.writeFile("plans.txt", content)}))
	}
	sendAndRead := func(text string) {
		b.click("#send")
		b.waitUntil(fmt.Sprintf("document.getElementById('send-trouble').innerText.includes(%q)", text))
	}
	b.open(s.viaProxy(s.loginLink("a@sender.test"), proxy))
	b.submit("button", "Sign out")
	b.submit("#new-mail", "not audio or video")
	b.waitUntil("document.getElementById('record-file').accept === ''")
	b.typeIn("#to", "b@plain.test")
	content := []byte(strings.Repeat("Our plans.\n", 500))
	choose(testenv.Infected(content))
	sendAndRead(testenv.VirusName)
	b.photograph("compose-infected")

	b.click("#record-erase")
	choose(content)
	daemon.Stop()
	sendAndRead("Your file is still here")
	b.photograph("compose-no-scanner")
	daemon.Restart("AlertExceedsMax yes")
	losesAnswers.Store(true)
	sendAndRead("cannot be reached")
	losesAnswers.Store(false)
	b.submit("#send", "on its way")

	wantFile(t, s.relay.wait("b@plain.test").link(t), content)
	if all := s.list(); len(all) != 1 || all[0].Name != "plans.txt" {
		t.Errorf("want one sending, got %+v", all)
	}
}
