package integration

import (
	"fmt"
	"net/http"
	"slices"
	"strings"
	"sync"
	"testing"

	"cmmail/internal/testenv"
)

// shownSlide is the number of the grey slide on the stage, or -1.
const shownSlide = `(() => {
	const image = stage.querySelector("img:not([hidden])"), canvas = new OffscreenCanvas(1, 1).getContext("2d");
	if (!image?.naturalWidth) return -1;
	canvas.drawImage(image, 160, 120, 1, 1, 0, 0, 1, 1);
	return Math.round(canvas.getImageData(0, 0, 1, 1).data[0] / 10);
})()`

// A requestLog records the paths that pass a proxy.
type requestLog struct {
	mu    sync.Mutex
	paths []string
}

func (l *requestLog) note(w http.ResponseWriter, r *http.Request, backend http.Handler) {
	l.mu.Lock()
	l.paths = append(l.paths, r.URL.Path)
	l.mu.Unlock()
	backend.ServeHTTP(w, r)
}

// slides returns the pieces that were asked for.
func (l *requestLog) slides() (pieces []string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, path := range l.paths {
		if _, piece, found := strings.Cut(path, "/pieces/"); found && !slices.Contains(pieces, piece) {
			pieces = append(pieces, piece)
		}
	}
	return pieces
}

func TestPresentationFetchesOnlyWhatItShows(t *testing.T) {
	t.Parallel()
	s := startMediaSystem(t)
	b := newBrowser(t)

	log := &requestLog{}
	var body string
	var pieces []string
	for i := range 12 { // slide i is piece i, and shows from 4i s
		body += fmt.Sprintf(`<img src="%d.png" dur="4s"/>`, i)
		pieces = append(pieces, mmsPart("image/png", fmt.Sprint(i, ".png"), greySlide(i)))
	}

	s.send(mailWithSMIL("<smil><body>"+body+"</body></smil>", pieces...), "b@plain.test")
	b.open(s.viaProxy(s.relay.wait("b@plain.test").link(t), log.note))
	b.waitUntil(shownSlide + " === 0 && player.readyState > 2")
	b.eval("player.currentTime = 40.5")
	b.waitUntil(shownSlide + " === 10")
	if got := log.slides(); !slices.Equal(got, []string{"0", "10"}) {
		t.Errorf("a paused player has fetched the slides %v", got)
	}

	b.eval(`window.seen = new Set(), setInterval(() => seen.add(` + shownSlide + `), 20), rewind.click(), true`)
	b.waitUntil("seen.has(4)")
	b.eval("player.pause(), true")
	isSkipped := func(piece string) bool { return strings.ContainsAny(piece, "3579") }
	got := b.eval("[...seen].slice(0, 4)")
	if got != "[10 8 6 4]" || slices.ContainsFunc(log.slides(), isSkipped) {
		t.Errorf("rewinding showed %v and fetched %v", got, log.slides())
	}

	b.eval("player.currentTime = 43.5, play.click(), true")
	b.waitUntil(shownSlide + " === 11 && player.ended")
	waitFor(t, "the play to be recorded", func() bool { return s.list()[0].Links[0].Played > 4 })
}

func TestPresentationPlaysRecordingsTogetherInTheirRegions(t *testing.T) {
	t.Parallel()
	s := startMediaSystem(t)
	b := newBrowser(t)

	const document = `<smil><head><layout><root-layout width="640" height="360"/>` +
		`<region id="l" width="50%" height="80%"/><region id="r" left="50%" height="80%"/><region id="t" top="80%"/>` +
		`</layout></head><body><par>` +
		`<audio src="music.wav" repeatCount="indefinite"/>` +
		`<img src="one.png" region="l"/>` +
		`<text src="note.txt" region="t" dur="6s"/>` +
		`<video src="talk.mp4" region="r" begin="1s" clipBegin="2s"/>` +
		`</par></body></smil>`
	mail := mailWithSMIL(document,
		mmsPart("audio/wav", "music.wav", testenv.WAV(32_044, 1)),
		mmsPart("image/png", "one.png", greySlide(7)),
		mmsPart("text/plain", "note.txt", []byte("<b>Day one</b> at the coast")),
		mmsPart("video/mp4", "talk.mp4", testenv.Read(t, numberedVideo(t, "160x90", 6))),
	)
	s.send(mail, "b@plain.test")

	b.open(s.relay.wait("b@plain.test").link(t))
	b.waitUntil(shownSlide + " === 7 && player.readyState > 2 && !player.checkVisibility({visibilityProperty: true})")
	b.eval("player.currentTime = 2.5")
	b.waitUntil(shownSecond + " === 3 && player.checkVisibility({visibilityProperty: true})")
	got := b.eval(`[
		player.style.left, player.style.width, stage.querySelector(".text").textContent, Math.round(player.duration),
	]`)
	if got != "[50% 50% <b>Day one</b> at the coast 6]" {
		t.Errorf("the stage has %s", got)
	}

	b.photograph("presentation")
	b.click("#play")
	b.waitUntil(`(() => {
		const music = stage.querySelector("video:not(#player)");
		return music.played.length > 0 && music.currentTime > 3 && Math.abs(music.currentTime - player.currentTime) < 0.5;
	})()`)
	b.waitUntil(`player.ended && stage.querySelector("canvas:not([hidden])")?.width > 0`)
}
