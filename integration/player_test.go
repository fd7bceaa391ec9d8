package integration

import (
	"net/http"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"cmmail/internal/testenv"
)

// shownSecond gives the second that the player shows of a numberedVideo.
const shownSecond = `(() => {
	const canvas = new OffscreenCanvas(1, 1).getContext("2d");
	canvas.drawImage(player, 0, 0, 1, 1);
	return Math.round(canvas.getImageData(0, 0, 1, 1).data[0] / 10);
})()`

func TestPlayerControls(t *testing.T) {
	t.Parallel()
	s := startMediaSystem(t)

	link := s.mailAndConvert(numberedVideo(t, "640x360", 24))
	b := newBrowser(t)

	b.open(link)
	b.waitUntil("player.readyState > 2")
	got := b.eval("[player.paused, player.buffered.end(0) < 5].join()")
	if got != "true,true" || s.list()[0].Links[0].Played != 0 {
		t.Errorf("before Play it is paused, and has fetched little: %s", got)
	}

	b.press("5" + kb.ArrowRight) // the middle, and five seconds on
	b.waitUntil("player.currentTime === 17 && !player.seeking && " + shownSecond + " === 17")
	b.pick("quality", "v180")
	b.waitUntil("player.videoHeight === 180")
	b.pick("quality", "v360")
	b.waitUntil("player.videoHeight === 360 && !player.seeking && " + shownSecond + " === 17")
	b.press(">f")
	b.waitUntil("player.playbackRate === 1.25 && speed.value === '1.25' && document.fullscreenElement === player")

	b.open(link)
	b.waitUntil("player.currentTime === 17 && player.readyState > 2 && restart.innerText.includes('0:17')")
	b.photograph("resumed")
	b.pick("speed", "2")
	b.press("k")
	b.waitUntil("player.ended && " + shownSecond + " === 23")
	waitFor(t, "the last 7 s to count", func() bool {
		p := s.list()[0].Links[0].Played
		return p > 6.9 && p < 7.1
	})
	b.open(link)
	b.waitUntil("player.readyState > 2 && player.currentTime === 0 && restart.hidden")
}

func TestAudioHasAWaveform(t *testing.T) {
	t.Parallel()
	s := startMediaSystem(t)
	b := newBrowser(t)

	b.open(s.mailFile(testenv.FFmpeg(t, "memo.m4a",
		"-f lavfi -i aevalsrc=sin(2000*t)*sin(3*t)*sin(0.7*t)*lt(t\\,15):d=20")))
	b.waitUntil("waveform.children.length > 20 && player.readyState > 2")
	if b.eval("waveform.children[8].getBBox().height > 5 * waveform.lastChild.getBBox().height") != "true" {
		t.Error("sound and silence look alike")
	}

	b.click("#waveform")
	b.waitUntil("Math.abs(player.currentTime - 10) < 0.5 && waveform.children[8].matches('.played') && " +
		"!waveform.lastChild.matches('.played')")
	b.photograph("waveform")
}

func TestPlayerOutlastsFaults(t *testing.T) {
	t.Parallel()
	s := startMediaSystem(t)

	var down atomic.Bool
	failPlans := func(w http.ResponseWriter, r *http.Request, backend http.Handler) {
		if down.Load() || strings.HasSuffix(r.URL.Path, "/plan") {
			w.WriteHeader(http.StatusInternalServerError)
			return
		}
		backend.ServeHTTP(w, r)
	}
	link := s.viaProxy(s.mailAndConvert(numberedVideo(t, "640x360", 24)), failPlans)

	b := newBrowser(t)
	b.open(link)
	b.waitUntil("player.readyState > 2")
	down.Store(true)
	b.pick("speed", "2")
	b.press("k")
	b.waitUntil("state.textContent.includes('connection was lost')")
	down.Store(false)
	b.waitUntil("player.currentTime > 6 && state.textContent === ''")
	if got := b.eval("player.videoHeight"); got != "180" {
		t.Errorf("without a plan it plays %sp", got)
	}

	b.open(link)
	b.waitUntil("player.readyState > 2")
	s.cmstore("delete", s.list()[0].ID)
	b.press("9")
	b.waitUntil("trouble.textContent.includes('no longer works')")
}

func TestPageFallsBackToHLSAndToTheOriginal(t *testing.T) {
	t.Parallel()
	s := startMediaSystem(t)

	link := s.mailAndConvert(sampleVideo())
	b := newBrowser(t)

	b.onEveryPage("delete window.MediaSource")
	b.play(link)
	if b.eval("player.canPlayType('application/vnd.apple.mpegurl')") != "" { // Chromium 142 and later
		wantContains(t, b.eval("player.currentSrc"), "/master.m3u8")
	}
	if played := s.list()[0].Links[0].Played; played > 7 {
		t.Errorf("what was only buffered counts: %v s", played)
	}

	noScripts := emulation.SetScriptExecutionDisabledParams{Value: true}
	_, err := chromedp.Call(b.ctx, emulation.SetScriptExecutionDisabled, noScripts)
	check(t, err)
	b.open(link)
	b.do(chromedp.Focus(chromedp.CSS("#player")), chromedp.KeyEvent(" "))
	b.waitUntil("player.currentTime > 0.3 && player.currentSrc.includes('/original') && tools.hidden")
}
