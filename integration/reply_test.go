package integration

import (
	"encoding/json"
	"fmt"
	"math"
	"net/http"
	"os/exec"
	"path"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/chromedp/chromedp"

	"cmmail/internal/testenv"
)

const mayRecord = "use-fake-ui-for-media-stream"

// clocked makes 50 s of grey video at 10 frames a second. Its left half is five times the
// second, and its right half twenty times the tenth.
func clocked(t *testing.T) string {
	return testenv.FFmpeg(t, "clocked.mp4", "-f lavfi -i color=s=64x36:r=10:d=50,format=gray,geq=if(lt(X\\,32)\\,5*floor(N/10)\\,20*mod(N\\,10)) "+
		"-f lavfi -i sine=d=50 -pix_fmt yuv420p -preset ultrafast")
}

// clockOf reads a clocked frame from a pixel of each half, in RGB. Other frames give -1.
func clockOf(pixels []byte) float64 {
	if slices.Max(pixels[:3])-slices.Min(pixels[:3]) > 6 {
		return -1
	}
	return math.Round(float64(pixels[0])/5) + math.Round(float64(pixels[3])/20)/10
}

// clocksInFFmpeg returns what each tenth of a second shows.
func clocksInFFmpeg(t *testing.T, options, url string) (clocks []float64) {
	args := strings.Fields("-nostdin -v error " + options + " -i " + url + " -vf fps=10,scale=2:1:flags=neighbor+accurate_rnd+full_chroma_int+full_chroma_inp,format=rgb24 -f rawvideo -")
	for frame := range slices.Chunk([]byte(output(t, exec.Command("ffmpeg", args...))), 6) {
		clocks = append(clocks, clockOf(frame))
	}
	return clocks
}

// wantRun finds a run of tenths in clocks, and nothing else of a clocked video.
func wantRun(t *testing.T, clocks []float64, from, to float64) {
	t.Helper()
	run := slices.Compact(slices.DeleteFunc(slices.Clone(clocks), func(c float64) bool { return c < 0 }))
	if len(run) < int(10*(to-from))-2 || !slices.IsSorted(run) || math.Abs(run[0]-from) > 0.11 || math.Abs(run[len(run)-1]+0.1-to) > 0.11 {
		t.Errorf("want %v to %v s, got %v", from, to, run)
	}
}

func (b *browser) typeIn(selector, text string) {
	b.t.Helper()
	b.do(chromedp.SendKeys(chromedp.CSS(selector), text))
}

// watchFrames notes the time and two pixels of every frame that is shown.
const watchFrames = `{
	const canvas = new OffscreenCanvas(2, 1).getContext("2d", { willReadFrequently: true });
	canvas.imageSmoothingEnabled = false;
	window.shown = [];
	const note = () => {
		const frame = new VideoFrame(player);
		canvas.drawImage(frame, 0, 0, 2, 1);
		const [r, g, b, , right] = canvas.getImageData(0, 0, 2, 1).data;
		shown.push({ time: frame.timestamp / 1e6, pixels: [r, g, b, right], speaker: speaker.textContent });
		frame.close();
		player.requestVideoFrameCallback(note);
	};
	player.requestVideoFrameCallback(note), true;
}`

type playerIndex struct {
	Duration float64 `json:"duration_s"`
	Passages []struct {
		Start       float64 `json:"start_s"`
		End         float64 `json:"end_s"`
		Author      string
		Quote, Gone bool
	}
}

func TestFigure314IsMadeByClicks(t *testing.T) {
	t.Parallel()
	s := startMediaSystem(t)
	first := s.ready(clocked(t))
	b := newBrowser(t, mayRecord)
	b.open(first)
	b.click("#open-reply")
	b.click("#record-camera")
	b.waitUntil("/Recording 0:[1-5]/.test(document.body.innerText)")
	b.click("#record-stop")
	b.waitUntil("own.controls && Number.isFinite(own.duration) && !own.seeking")
	for end, second := range map[string]int{"from": 25, "to": 42} {
		b.eval(fmt.Sprint("player.currentTime = ", second))
		b.click("#mark-" + end)
	}
	b.click("#passage-quote")
	b.click("#record-camera")
	b.waitUntil("pieces.children.length === 3 && /to 0:1[3-9]|to 0:2/.test(pieces.lastChild.textContent)")
	b.click("#record-stop")
	b.waitUntil("own.controls && Number.isFinite(own.duration) && !own.seeking")
	b.photograph("replying")
	b.eval("own.defaultPlaybackRate = own.playbackRate = player.playbackRate = 8")
	b.click("#preview")
	b.waitUntil("pieces.children[1].ariaCurrent && !player.paused && own.paused")
	b.waitUntil("own.currentTime > own.duration - 0.3 && own.paused && player.paused && player.currentTime >= 41.9")
	b.typeIn("#reply-text", "About <that> bit")
	b.click("#send")
	b.waitUntil("replied.textContent.includes('on its way')")

	letter := s.relay.wait("a@sender.test")
	wantAll(t, letter.data, "Reply-To: <viewer0@plain.test>", "<postmaster@sender.test>", "Subject: Re: From our trip")
	wantAll(t, letter.leaves(t)[0].Content, "About <that> bit", "came through the link that was sent to viewer0@plain.test")
	link := letter.link(t)
	waitForReady(t, link)
	own := get(t, link+"/original").body
	if all := s.list(); len(all) != 2 || all[1].Size != int64(len(own)) || len(s.files("media")) != 2 || !strings.HasPrefix(own, "\x1a\x45\xdf\xa3") {
		t.Errorf("the store has %+v", all)
	}
	index := getJSON[playerIndex](t, link+"/player.json")
	quote := index.Passages[1]
	if len(index.Passages) != 3 || quote.Start < 9 || math.Abs(quote.End-quote.Start-17) > 0.03 || index.Duration < quote.End+1 {
		t.Fatalf("%+v", index)
	}
	wantAll(t, get(t, link+"/presentation.smil").body, `clipBegin="25s" clipEnd="42s"`, `src="`+link+`/original"`, `author="Alice &lt;a@sender.test&gt;"`)

	b.open(link)
	b.waitUntil("player.readyState > 2")
	b.eval(watchFrames)
	b.eval(fmt.Sprintf("player.currentTime = %v, player.play()", quote.Start-2))
	b.waitUntil(fmt.Sprint("player.currentTime > ", quote.Start+8))
	b.photograph("reply")
	b.waitUntil("player.ended")
	var shown []struct {
		Time    float64
		Pixels  []int
		Speaker string
	}
	check(t, json.Unmarshal([]byte(b.eval("JSON.stringify(shown)")), &shown))
	quoted := 0
	for _, frame := range shown {
		p := frame.Pixels
		got, want := clockOf([]byte{byte(p[0]), byte(p[1]), byte(p[2]), byte(p[3])}), -1.0
		if frame.Time >= quote.Start-0.0005 && frame.Time < quote.End-0.002 {
			quoted, want = quoted+1, 25+frame.Time-quote.Start
		}
		if math.Abs(got-want) > 0.06 && math.Abs(frame.Time-quote.End) > 0.002 || want > 27 && want < 41 && frame.Speaker != "Quote from Alice" {
			t.Errorf("at %.4f s, %q shows %v and not %.2f", frame.Time, frame.Speaker, got, want)
		}
	}
	// One buffered range means that there is no hole to fall into.
	if t.Logf("%d of the quote's 170 frames were seen", quoted); quoted < 20 || b.eval("player.played.length") != "1" || b.eval("[...Array(player.buffered.length).keys()].filter(i => player.buffered.end(i) > 8).length") != "1" {
		t.Errorf("there is a gap")
	}
	wantRun(t, clocksInFFmpeg(t, "", link+"/master.m3u8"), 25, 42)
}

// replyTo sends a recording through a link's routes, as its page would.
func replyTo(t *testing.T, link string, recording []byte, quotes string) response {
	t.Helper()
	begun := request(t, oneShot, "POST", link+"/uploads", fmt.Sprintf(`{"size": %d}`, len(recording)))
	var upload struct{ ID string }
	if json.Unmarshal([]byte(begun.body), &upload); upload.ID == "" {
		return begun
	}
	request(t, oneShot, "PATCH", link+"/uploads/"+upload.ID, string(recording), "Upload-Offset", "0")
	return request(t, oneShot, "POST", link+"/reply", fmt.Sprintf(`{"upload": %q, "quotes": [%s]}`, upload.ID, quotes))
}

func redClip(t *testing.T) []byte {
	return testenv.Read(t, testenv.FFmpeg(t, "red.mp4", "-f lavfi -i color=red:s=320x180:d=2 -f lavfi -i sine=880:d=2 -preset ultrafast"))
}

func TestQuotesOfQuotesReachOnlyTheirRanges(t *testing.T) {
	t.Parallel()
	s := startMediaSystem(t, "store.after_expiry = 'delete'")
	first := s.ready(clocked(t))
	red := redClip(t)
	replyTo(t, first, red, `{"at_s": 1, "from_s": 25.5, "to_s": 33}`)
	toAlice := s.relay.wait("a@sender.test").link(t)
	// Alice answers with the second half of Bob's first second, and 3 s of his quote.
	wantAll(t, replyTo(t, toAlice, red, `{"at_s": 0.5, "from_s": 0.5, "to_s": 4}`).body, "{}")
	waitFor(t, "Alice's reply", func() bool { return len(s.relay.to("viewer0@plain.test")) == 2 })
	link := s.relay.to("viewer0@plain.test")[1].link(t)
	waitForReady(t, link)
	var authors []string
	for _, p := range getJSON[playerIndex](t, link+"/player.json").Passages {
		authors = append(authors, fmt.Sprintf("%s %.1f", p.Author, p.End))
	}
	if got := strings.Join(authors, ", "); got != "a@sender.test 0.5, viewer0@plain.test 1.0, Alice <a@sender.test> 4.0, a@sender.test 5.5" {
		t.Error(got)
	}
	wantRun(t, clocksInFFmpeg(t, "", link+"/master.m3u8"), 25.5, 28.5)
	wantRun(t, clocksInFFmpeg(t, "-rtsp_transport tcp", s.rtspURL(link)), 25.5, 28.5)
	if got := playInFFmpeg(t, "", link+"/master.m3u8", ""); math.Abs(got.sound-5.5) > 0.05 {
		t.Errorf("%+v", got)
	}
	// What SMIL names has the quote at its own time, and darkness before it.
	if clocks := clocksInFFmpeg(t, "", link+"/quotes/2/master.m3u8"); len(clocks) > 287 || math.Abs(clocks[270]-27) > 0.11 || clocks[200] >= 0 {
		t.Errorf("%d frames, ending in %v", len(clocks), clocks[max(0, len(clocks)-45):])
	}
	for _, route := range []string{"/quotes/0/master.m3u8", "/quotes/9/master.m3u8", "/quotes/2/original", "/quotes/x/master.m3u8", "/v180/9.m4s"} {
		if got := get(t, link+route).status; got != http.StatusNotFound {
			t.Errorf("%s gives %d", route, got)
		}
	}
	wantFile(t, link, red)

	s.cmstore("delete", s.list()[0].ID)
	b := newBrowser(t)
	b.open(link)
	b.eval("player.play()")
	b.waitUntil("speaker.textContent === 'The quote from Alice is no longer available'")
	b.waitUntil("player.ended")
	s.cmstore("check")
}

func TestQuotedMediaIsHeldWhileTheReplyLives(t *testing.T) {
	t.Parallel()
	s := startMediaSystem(t)
	first := s.sendClip(1, "b@plain.test", "CM-Expires: 0s")
	replyTo(t, first, testenv.WAV(20_000, 2), `{"from_s": 1, "to_s": 2}`)
	link := s.relay.wait("a@sender.test").link(t)
	s.drain()
	if s.cmstore("gc"); s.list()[0].State != "held" || len(getJSON[[]int](t, link+"/waveform.json")) < 100 {
		t.Errorf("%+v", s.list())
	}
	s.cmstore("delete", s.list()[1].ID)
	if s.cmstore("gc"); len(s.list()) != 0 {
		t.Errorf("with the reply gone: %+v", s.list())
	}
}

func TestRepliesHaveLimits(t *testing.T) {
	t.Parallel()
	s := startSystem(t, "reply.max_size = '30KB'", "reply.quota = '50KB'", "reply.per_hour = 2")
	links := []string{s.sendClip(1, "b@plain.test"), s.sendClip(1, "c@plain.test")}
	for _, c := range []struct {
		link      int
		recording []byte
		status    int
	}{
		{0, testenv.WAV(31_000, 1), 413}, {0, []byte(strings.Repeat("PK no media", 500)), 415},
		{0, testenv.WAV(20_000, 1), 201}, {0, testenv.WAV(20_000, 2), 201}, {0, testenv.WAV(2_000, 3), 429}, {1, testenv.WAV(20_000, 4), 507},
	} {
		if got := replyTo(t, links[c.link], c.recording, ""); got.status != c.status {
			t.Errorf("want %d, got %d %s", c.status, got.status, got.body)
		}
	}
	owner := s.signIn("a@sender.test")
	owner.submit("/defaults", "receipts=on")
	if replyTo(t, links[1], testenv.WAV(2_000, 5), "").status != http.StatusForbidden || strings.Contains(get(t, links[1]).body, "open-reply") {
		t.Error("replies cannot be turned off")
	}
}

func TestReplyFromAMailClientQuotesAnotherSystem(t *testing.T) {
	t.Parallel()
	alice, bob := startMediaSystem(t), startMediaSystemFor(t, "bob.test", allowLoopback, "media.min_size = '1MiB'")
	first := alice.ready(clocked(t))
	bob.send("From: Bob <a@bob.test>\r\nSubject: Re: From our trip\r\n"+testenv.Multipart("mixed",
		"Content-Type: text/plain\r\n\r\nAbout this: "+first+"#t=25,28\r\n\r\n> "+first, testenv.Attachment("answer.mp4", redClip(t))), "c@plain.test")
	letter := bob.relay.wait("c@plain.test")
	link := letter.link(t)
	waitForReady(t, link)
	wantRun(t, clocksInFFmpeg(t, "", link+"/master.m3u8"), 25, 28)
	seen := letter.leaves(t)[0].Content
	for _, route := range []string{"", "/presentation.smil", "/player.json", "/info.json", "/master.m3u8", "/v0/index.m3u8"} {
		seen += get(t, link+route).body
	}
	if strings.Contains(seen, path.Base(first)) || len(bob.files("media")) != 1 {
		t.Error("the replier's link reaches the viewer, or the quote was copied")
	}

	b := newBrowser(t)
	b.open(link)
	b.eval("player.play()")
	b.waitUntil("speaker.textContent === 'Quote from Alice' && player.currentTime > 1")
	alice.stop()
	b.open(link)
	b.eval("player.play(), true")
	b.waitUntil("speaker.textContent.includes('no longer available')")
	b.waitUntil("player.ended")
}

func TestRevokingALinkEndsWhatWasQuotedThroughIt(t *testing.T) {
	t.Parallel()
	s := startMediaSystem(t, "media.min_size = '100KB'")
	first := s.sendClip(1, "bob@sender.test")
	answer := func(text, to string) letter {
		try(t, s.filter, "bob@sender.test", "From: bob@sender.test\r\nSubject: Re: x\r\n"+testenv.Multipart("mixed",
			testenv.Attachment("memo.wav", testenv.WAV(20_000, 2)), "Content-Type: text/plain\r\n\r\n"+text), to)
		return s.relay.wait(to)
	}
	if !answer("Yes\r\n\r\n> "+first+"#t=1,3", "history@plain.test").holds(t, testenv.WAV(20_000, 2)) {
		t.Error("a passage in the history made a reply")
	}
	link := answer(first+"#t=1,3", "c@plain.test").link(t)
	before := getJSON[playerIndex](t, link+"/player.json").Passages[0]
	s.cmstore("revoke", s.list()[0].ID, "bob@sender.test")
	if after := getJSON[playerIndex](t, link+"/player.json").Passages[0]; !before.Quote || before.Gone || !after.Gone {
		t.Errorf("%+v, and then %+v", before, after)
	}
}

func TestPassageLinks(t *testing.T) {
	t.Parallel()
	s, b := startMediaSystem(t), newBrowser(t)
	link := s.ready(clocked(t))
	b.open(link)
	b.click("#mark")
	b.typeIn("#passage-from", "0:25")
	b.typeIn("#passage-to", "26.5")
	b.click("#passage-copy")
	b.waitUntil("document.getElementById('passage-state').textContent.endsWith('" + link + "#t=25,26.5')")
	b.open(s.url + "/healthz")
	b.open(link + "#t=25,26.5")
	b.waitUntil("player.currentTime === 25 && player.readyState > 2")
	b.eval("player.play()")
	b.waitUntil("player.paused && player.currentTime > 26.4 && !player.ended")
}

func TestRecordingOutlastsDenialAndFailure(t *testing.T) {
	t.Parallel()
	s := startSystem(t)
	var failing atomic.Bool
	link := s.inFront(s.sendClip(1, "b@plain.test"), func(w http.ResponseWriter, r *http.Request, pass http.Handler) {
		if failing.Load() && r.Method == http.MethodPatch {
			panic(http.ErrAbortHandler)
		}
		pass.ServeHTTP(w, r)
	})
	denied := newBrowser(t, "deny-permission-prompts")
	denied.open(link)
	denied.click("#open-reply")
	denied.click("#record-voice")
	denied.waitUntil("/may not use your microphone.*address bar.*choose a file/.test(document.body.innerText)")
	denied.photograph("denied")

	b := newBrowser(t, mayRecord)
	b.open(link)
	b.click("#open-reply")
	b.click("#record-voice")
	b.waitUntil("/Recording 0:0[1-9]|Recording 0:[1-5]/.test(document.body.innerText)")
	failing.Store(true)
	b.click("#send")
	b.waitUntil("/not sent.*still here/.test(document.body.innerText) && !document.getElementById('send-save').hidden")
	b.photograph("not-sent")
	failing.Store(false)
	s.kill() // and so it forgets the upload too
	s.start()
	b.click("#send")
	wantAll(t, get(t, s.relay.wait("a@sender.test").link(t)+"/info.json").body, `"name":"reply.webm","type":"audio/webm"`)
}
