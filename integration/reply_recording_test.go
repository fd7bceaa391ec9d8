package integration

import (
	"fmt"
	"math"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
)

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

// Figure 3.14 of the thesis is a reply that quotes seconds 25 to 42 between two recordings of its own.
func TestFigure314IsMadeByClicks(t *testing.T) {
	t.Parallel()
	s := startMediaSystem(t)

	first := s.mailAndConvert(clockedVideo(t))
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

	msg := s.relay.wait("a@sender.test")
	wantContains(t, msg.data, "Reply-To: <viewer0@plain.test>", "<postmaster@sender.test>",
		"Subject: Re: From our trip")
	wantContains(t, msg.text(t), "About <that> bit", "came through the link that was sent to viewer0@plain.test")

	link := msg.link(t)
	waitForReady(t, link)
	own := get(t, link+"/original").body
	all := s.list()
	isWebM := strings.HasPrefix(own, "\x1a\x45\xdf\xa3")
	if len(all) != 2 || all[1].Size != int64(len(own)) || len(s.files("media")) != 2 || !isWebM {
		t.Errorf("the store has %+v", all)
	}

	index := getJSON[playerIndex](t, link+"/player.json")
	quote := index.Passages[1]
	quoteIsInPlace := quote.Start >= 9 && math.Abs(quote.End-quote.Start-17) <= 0.03 && index.Duration >= quote.End+1
	if len(index.Passages) != 3 || !quoteIsInPlace {
		t.Fatalf("%+v", index)
	}
	wantContains(t, get(t, link+"/presentation.smil").body, `clipBegin="25s" clipEnd="42s"`, `src="`+link+`/original"`,
		`author="Alice &lt;a@sender.test&gt;"`)

	b.open(link)
	b.waitUntil("player.readyState > 2")
	b.eval(watchFrames)
	b.eval(fmt.Sprintf("player.currentTime = %v, player.play()", quote.Start-2))
	b.waitUntil(fmt.Sprint("player.currentTime > ", quote.Start+8))
	b.photograph("reply")
	b.waitUntil("player.ended")
	wantQuoteShown(t, b, quote.Start, quote.End)
	wantRun(t, clocksInFFmpeg(t, "", link+"/master.m3u8"), 25, 42)
}

// wantQuoteShown checks what watchFrames has recorded. From start to end, the player must have shown
// clockedVideo from its second 25, at other times the recording, and never a gap.
func wantQuoteShown(t *testing.T, b *browser, start, end float64) {
	var shown []struct {
		Time    float64
		Pixels  [4]byte
		Speaker string
	}
	decodeJSON(t, b.eval("JSON.stringify(shown)"), &shown)

	quoted := 0
	for _, frame := range shown {
		got := clockOf(frame.Pixels[:])
		want := -1.0
		if frame.Time >= start-0.0005 && frame.Time < end-0.002 {
			quoted++
			want = 25 + frame.Time - start
		}
		// The frame at the very end of the quote may be of either video.
		wrongFrame := math.Abs(got-want) > 0.06 && math.Abs(frame.Time-end) > 0.002
		wrongSpeaker := want > 27 && want < 41 && frame.Speaker != "Quote from Alice"
		if wrongFrame || wrongSpeaker {
			t.Errorf("at %.4f s, %q shows %v and not %.2f", frame.Time, frame.Speaker, got, want)
		}
	}
	t.Logf("%d of the quote's 170 frames were seen", quoted)

	// A single buffered range means that the player had no hole to stall in.
	const lateRanges = "[...Array(player.buffered.length).keys()].filter(i => player.buffered.end(i) > 8).length"
	if quoted < 20 || b.eval("player.played.length") != "1" || b.eval(lateRanges) != "1" {
		t.Error("there is a gap")
	}
}

func TestRecordingOutlastsDenialAndFailure(t *testing.T) {
	t.Parallel()
	s := startSystem(t)

	var failing atomic.Bool
	failUploads := func(w http.ResponseWriter, r *http.Request, backend http.Handler) {
		if failing.Load() && r.Method == http.MethodPatch {
			panic(http.ErrAbortHandler)
		}
		backend.ServeHTTP(w, r)
	}
	link := s.viaProxy(s.sendClip(1, "b@plain.test"), failUploads)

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
	s.kill() // The server loses the upload, so the page must begin a new one.
	s.start()
	b.click("#send")
	wantContains(t, get(t, s.relay.wait("a@sender.test").link(t)+"/info.json").body,
		`"name":"reply.webm","type":"audio/webm"`)
}
