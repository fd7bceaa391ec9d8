package integration

import (
	"encoding/json"
	"io"
	"net/http"
	"net/http/httptest"
	"net/url"
	"os"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/chromedp/chromedp"

	"cmmail/internal/testenv"
)

func TestComposeResumesABrokenUpload(t *testing.T) {
	t.Parallel()
	s := startSystem(t)
	b := newBrowser(t)

	content := testenv.WAV(5_000_000, 1)
	check(t, os.WriteFile(s.path("memo ü.wav"), content, 0o600))
	s.cmstore("token", "a@sender.test")

	const secondOffset = "2097152" // The page uploads 2 MiB at a time.
	var pieces, sent atomic.Int64
	breakSecondPiece := func(w http.ResponseWriter, r *http.Request, backend http.Handler) {
		if r.Method != http.MethodPatch {
			backend.ServeHTTP(w, r)
			return
		}
		if pieces.Add(1) == 2 {
			// About half of the piece reaches the server, and the browser gets no answer.
			r.Body = io.NopCloser(io.LimitReader(r.Body, 1_000_000))
			r.ContentLength = 1_000_000
			sent.Add(r.ContentLength)
			backend.ServeHTTP(httptest.NewRecorder(), r)
			panic(http.ErrAbortHandler)
		}
		// The browser may repeat the broken request by itself, and that does not count.
		if r.Header.Get("Upload-Offset") != secondOffset {
			sent.Add(r.ContentLength)
		}
		backend.ServeHTTP(w, r)
	}

	b.open(s.viaProxy(s.loginLink("a@sender.test"), breakSecondPiece))
	b.submit("button", "Sign out")
	b.submit("#new-mail", "Subject")
	b.do(chromedp.SetUploadFiles(chromedp.CSS("#record-file"), []string{s.path("memo ü.wav")}))
	b.typeIn("#to", "Bob <b@plain.test>; not an address")
	b.typeIn("#subject", "Grüße")
	b.click("#send")
	b.waitUntil("document.body.innerText.includes('with commas between them')")
	b.photograph("compose")
	b.eval("to.value = 'Bob <b@plain.test>; c@plain.test'")
	b.submit("#send", "on its way")
	b.photograph("outbox-after")

	for _, rcpt := range []string{"b@plain.test", "c@plain.test"} {
		msg := s.relay.wait(rcpt)
		wantFile(t, msg.link(t), content)
		wantContains(t, msg.text(t), "memo ü.wav")
	}
	if sent.Load() != int64(len(content)) {
		t.Errorf("%d bytes were sent for %d", sent.Load(), len(content))
	}
}

func TestAFileChosenBeforeTheScriptsHaveLoadedCounts(t *testing.T) {
	t.Parallel()
	s := startSystem(t)
	b := newBrowser(t)
	s.cmstore("token", "a@sender.test")
	b.open(s.loginLink("a@sender.test"))
	b.submit("button", "Sign out")
	b.onEveryPage(`document.addEventListener("readystatechange", () => {
		const chosen = new DataTransfer();
		chosen.items.add(new File(["RIFF"], "early.wav"));
		document.getElementById("record-file").files = chosen.files;
	}, { once: true })`)
	b.submit("#new-mail", "early.wav")
}

func TestSendFromAShell(t *testing.T) {
	t.Parallel()
	aware := newSink(t, "CMAWARE")
	s := newSystem(t)
	s.configure(negotiate, routeTo("aware.test", aware.addr), routeTo("plain.test", s.relay.addr))
	s.start()

	video := testenv.Read(t, sampleVideo())
	printed := s.cmmta("send", "--from", "a@sender.test", "--to", "b@plain.test,c@aware.test",
		"--text", "Hello", "--expires", "2d", sampleVideo())
	wantContains(t, printed, "Queued as")
	wantFile(t, s.relay.wait("b@plain.test").link(t), video)
	if !aware.wait("c@aware.test").holds(t, video) {
		t.Error("an aware system got no bulk")
	}

	for want, args := range map[string][]string{
		"not audio or video": {"--to", "b@plain.test", s.path("cmmail.toml")},
		"local_domains":      {"--from", "x@elsewhere.test", "--to", "b@plain.test", sampleVideo()},
		"not a mail address": {"--to", "b@plain.test\r\nBcc: x@plain.test", sampleVideo()},
	} {
		wantContains(t, s.cmmtaFails(append([]string{"send"}, args...)...), want)
	}
	printed = s.cmmtaFails("send", "--to", "b@plain.test", "--expires", "2001-01-01", sampleVideo())
	wantContains(t, printed, `cmmta: --expires: "2001-01-01" is in the past`)

	s.stop()
	s.cmmta("send", "--to", "later@plain.test", sampleVideo())
	s.start()
	wantFile(t, s.relay.wait("later@plain.test").link(t), video)
}

func TestProgramsMakeLinksWithAToken(t *testing.T) {
	t.Parallel()
	s := startSystem(t, "store.quota = '300KB'")

	upload := func(token, query string, content []byte) response {
		return post(t, s.url+"/outbox/api/links?"+query, string(content), "Authorization", "Bearer "+token)
	}
	old := strings.TrimSpace(s.cmstore("token", "a@sender.test"))
	tokenPage := s.signIn("a@sender.test").submit("/token", "")
	token := submatch(t, `id="token"[^>]*>(\w+)`, tokenPage)

	var made struct {
		Links []struct{ Recipient, URL string }
	}
	got := upload(token, "name=a.wav&to=b@plain.test&to=c@plain.test&expires=7d", clip)
	json.Unmarshal([]byte(got.body), &made)
	if len(made.Links) != 2 || made.Links[1].Recipient != "c@plain.test" || s.list()[0].Owner != "a@sender.test" {
		t.Fatal(got.body)
	}
	wantFile(t, made.Links[0].URL, clip)

	for want, got := range map[int]response{
		401: upload(old, "to=b@plain.test", clip[:99]),
		400: upload(token, "", clip[:99]),
		415: upload(token, "to=b@plain.test", []byte("text")),
		413: upload(token, "to=b@plain.test", testenv.WAV(300_100, 2)),
		507: upload(token, "to=b@plain.test", testenv.WAV(200_000, 2)),
	} {
		if got.status != want {
			t.Errorf("want %d, got %d %s", want, got.status, got.body)
		}
	}
	if len(s.files("tmp")) != 0 || len(s.relay.to("b@plain.test")) != 0 {
		t.Error("a refused file was left, or mail was sent")
	}
}

func TestKeepACopy(t *testing.T) {
	t.Parallel()
	alice := startSystem(t)
	bob := startBob(t)
	link := alice.sendClip(1, "b@bob.test")
	bob.cmstore("token", "b@bob.test")
	owner := bob.signIn("b@bob.test")
	wantContains(t, owner.submit("/keep", "link=nonsense"), "no link to audio")

	for n, pasted := range []string{link, alice.url + "/cm/" + strings.Repeat("a", 26)} {
		wantContains(t, owner.submit("/keep", "link="+url.QueryEscape(" "+pasted)), "being made")
		waitFor(t, "the outcome", func() bool { return len(bob.relay.to("b@bob.test")) == 2+n })
	}

	alice.stop()
	wantFile(t, bob.relay.to("b@bob.test")[1].link(t), testenv.WAV(200_000, 1))
	wantContains(t, bob.relay.to("b@bob.test")[2].text(t), "no longer works")
}
