package integration

import (
	"archive/zip"
	"bytes"
	"fmt"
	"image"
	"image/color"
	"image/draw"
	"image/jpeg"
	"image/png"
	"io"
	"net/http"
	"slices"
	"strings"
	"sync"
	"testing"

	"cmmail/internal/testenv"
)

// piece returns a part as phones write those of an MMS.
func piece(mediaType, name string, content []byte) string {
	return "Content-Type: " + mediaType + "\r\nContent-ID: <" + name + ">\r\nContent-Location: " + name +
		"\r\nContent-Transfer-Encoding: base64\r\n\r\n" + testenv.Base64(content, 76, "\r\n")
}

func mailWithSMIL(document string, pieces ...string) string {
	return "From: Alice <a@sender.test>\r\nSubject: Our trip\r\nMIME-Version: 1.0\r\n" +
		testenv.Multipart("related", append([]string{piece("application/smil", "show.smil", []byte(document))}, pieces...)...)
}

// greySlide is told by the grey level of its middle, ten times its number. The rest is
// stripes, so that its later scans are not empty.
func greySlide(number int) []byte {
	picture := image.NewGray(image.Rect(0, 0, 320, 240))
	for i := range picture.Pix {
		picture.Pix[i] = byte(i * i / 97)
	}
	draw.Draw(picture, image.Rect(80, 60, 240, 180), image.NewUniform(color.Gray{byte(10 * number)}), image.Point{}, draw.Src)
	var file bytes.Buffer
	png.Encode(&file, picture)
	return file.Bytes()
}

// shownSlide is the number of the grey slide on the stage, or -1.
const shownSlide = `(() => {
	const image = stage.querySelector("img:not([hidden])"), canvas = new OffscreenCanvas(1, 1).getContext("2d");
	if (!image?.naturalWidth) return -1;
	canvas.drawImage(image, 160, 120, 1, 1, 0, 0, 1, 1);
	return Math.round(canvas.getImageData(0, 0, 1, 1).data[0] / 10);
})()`

const mmsHead = `<smil><head><layout><root-layout width="320" height="300"/><region id="Image" height="80%"/><region id="Text" top="80%"/></layout></head><body>`

// turnedPhoto is a JPEG that lies on its side, and says so in EXIF, with a secret after that.
func turnedPhoto() []byte {
	var file bytes.Buffer
	jpeg.Encode(&file, image.NewGray(image.Rect(0, 0, 64, 32)), nil)
	exif := "Exif\x00\x00MM\x00*\x00\x00\x00\x08\x00\x01\x01\x12\x00\x03\x00\x00\x00\x01\x00\x06\x00\x00\x00\x00\x00\x00where it was taken"
	return slices.Concat([]byte{0xff, 0xd8, 0xff, 0xe1, 0, byte(len(exif) + 2)}, []byte(exif), file.Bytes()[2:])
}

func TestMailWithSMILBecomesOneLink(t *testing.T) {
	t.Parallel()
	testenv.Tool(t, "jpegtran")
	aware := newSink(t, "CMAWARE")
	s := startMediaSystem(t, "delivery.negotiate = true", fmt.Sprintf("delivery.routes = {'aware.test' = %q}", aware.addr), "media.min_size = '20KB'")
	large, small := testenv.WAV(32_044, 1), testenv.WAV(16_044, 2)
	mail := mailWithSMIL(mmsHead+`<par><img src="cid:one.png" region="Image"/><text src="note.txt" region="Text"/><audio src="large.wav"/></par>`+
		`<par><img src="./photos/Turned%20Photo.jpg"/><audio src="small.wav"/></par></body></smil>`,
		piece("image/png", "one.png", greySlide(1)), piece("text/plain; charset=iso-8859-1", "note.txt", []byte("Caf\xe9 <b>")),
		piece("audio/wav", "large.wav", large), piece("audio/wav", "small.wav", small), testenv.Attachment("turned photo.jpg", turnedPhoto()))
	s.send(mail, "b@plain.test", "c@aware.test")
	if got := aware.wait("c@aware.test").belowTrace(); got != mail {
		t.Errorf("bulk is not the mail as it was sent:\n%.2000s", got)
	}
	base := s.relay.wait("b@plain.test")
	link := base.link(t)
	if !base.holds(t, greySlide(1)) || !base.holds(t, turnedPhoto()) || !base.holds(t, small) || base.holds(t, large) || strings.Count(base.data, "Link-Expiration:") != 1 {
		t.Errorf("the wrong pieces are attached:\n%.3000s", base.data)
	}
	if all := s.list(); len(all) != 1 || all[0].Name != "presentation.zip" {
		t.Errorf("stored: %+v", all)
	}
	waitForReady(t, link)
	wantAll(t, get(t, link+"/info.json").body, `"duration_s":3,`, `"kind":"presentation"`)
	wantAll(t, get(t, link+"/presentation.smil").body, `<audio src="`+link+`/pieces/4" begin="2s" dur="1s"/>`)
	if played := playInFFmpeg(t, "", link+"/master.m3u8", ""); played.sound < 2.9 || played.sound > 3.1 {
		t.Errorf("HLS plays %+v", played)
	}

	download := get(t, link+"/original").body
	archive, err := zip.NewReader(strings.NewReader(download), int64(len(download)))
	check(t, err)
	read := func(name string) []byte {
		file, err := archive.Open(name)
		check(t, err)
		content, err := io.ReadAll(file)
		check(t, err)
		return content
	}
	if !bytes.Equal(read("03-large.wav"), large) || string(read("02-note.txt")) != "Café <b>" || strings.Contains(download, "where it was taken") {
		t.Error("the download does not have the pieces as it should")
	}
	if size, err := jpeg.DecodeConfig(bytes.NewReader(read("04-turned-photo.jpg"))); err != nil || size.Width != 32 || size.Height != 64 {
		t.Errorf("the photo is %+v, %v", size, err)
	}
	if scans := bytes.Count(read("01-one.jpg"), []byte{0xff, 0xda}); scans != 15 {
		t.Errorf("a slide has %d scans", scans)
	}
	s.drain()
	wantAll(t, s.cmstore("check"), "is sound")

	wantAll(t, try(t, s.mx, "x@far.test", base.data, "again@sender.test"), "250")
	if again := s.relay.wait("again@sender.test").link(t); again != link {
		t.Error("the base message was made a presentation again")
	}

	// It comes in as it goes out, and our own links can be pieces only of the latter.
	wantAll(t, try(t, s.mx, "x@far.test", mail, "u@sender.test"), "250")
	wantAll(t, get(t, s.relay.wait("u@sender.test").link(t)+"/info.json").body, `"kind":"presentation"`)
	byLink := mailWithSMIL(`<smil><body><audio src="` + s.ready(s.file("own.wav", large)) + `/original" clipBegin="0.5s"/></body></smil>`)
	s.send(byLink, "d@plain.test")
	wantAll(t, s.relay.wait("d@plain.test").data, "Presentation: presentation.zip")
	wantAll(t, try(t, s.mx, "x@far.test", byLink, "v@sender.test"), "250")
	if got := s.relay.wait("v@sender.test").data; !strings.HasSuffix(got, byLink) {
		t.Errorf("a stranger's mail had our media copied:\n%s", got)
	}
}

func (s *system) file(name string, content []byte) string {
	s.write(name, string(content))
	return s.path(name)
}

func TestSMILThatCannotBeCompiledIsIgnored(t *testing.T) {
	t.Parallel()
	s := startMediaSystem(t)
	elsewhere := s.inFront(s.url, func(http.ResponseWriter, *http.Request, http.Handler) { t.Error("a source was fetched") })
	picture := piece("image/png", "one.png", greySlide(1))
	for i, body := range []string{
		`<img src="` + elsewhere + `/one.png" dur="1"/><audio src="clip.wav"/>`,
		`<text src="file:///etc/passwd" dur="1"/><audio src="clip.wav"/>`,
		`<img src="broken.png" dur="1"/><audio src="clip.wav"/>`,
		`<audio src="clip.wav" repeat="1000000"/>`,
		`<par><audio src="clip.wav"/>`,
	} {
		to := fmt.Sprint(i, "@plain.test")
		s.send(mailWithSMIL("<smil><body>"+body+"</body></smil>", picture, piece("image/png", "broken.png", []byte("#EXTM3U\n")), piece("audio/wav", "clip.wav", clip)), to)
		wantFile(t, s.relay.wait(to).link(t), clip)
	}
	still := mailWithSMIL(mmsHead+`<par dur="5s"><img src="one.png"/></par></body></smil>`, picture)
	if s.send(still, "b@plain.test"); s.relay.wait("b@plain.test").belowTrace() != still {
		t.Error("a lone picture did not go on as it came")
	}
}

// A requestLog notes what is fetched below a link.
type requestLog struct {
	mu    sync.Mutex
	paths []string
}

func (l *requestLog) note(w http.ResponseWriter, r *http.Request, pass http.Handler) {
	l.mu.Lock()
	l.paths = append(l.paths, r.URL.Path)
	l.mu.Unlock()
	pass.ServeHTTP(w, r)
}

// slides returns the pieces that were asked for.
func (l *requestLog) slides() (pieces []string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, path := range l.paths {
		if _, piece, is := strings.Cut(path, "/pieces/"); is && !slices.Contains(pieces, piece) {
			pieces = append(pieces, piece)
		}
	}
	return pieces
}

func TestPresentationFetchesOnlyWhatItShows(t *testing.T) {
	t.Parallel()
	s, b, log := startMediaSystem(t), newBrowser(t), &requestLog{}
	var body string
	var pieces []string
	for i := range 12 { // slide i is piece i, and shows from 4i s
		body += fmt.Sprintf(`<img src="%d.png" dur="4s"/>`, i)
		pieces = append(pieces, piece("image/png", fmt.Sprint(i, ".png"), greySlide(i)))
	}
	s.send(mailWithSMIL("<smil><body>"+body+"</body></smil>", pieces...), "b@plain.test")
	b.open(s.inFront(s.relay.wait("b@plain.test").link(t), log.note))
	b.waitUntil(shownSlide + " === 0 && player.readyState > 2")
	b.eval("player.currentTime = 40.5")
	b.waitUntil(shownSlide + " === 10")
	if got := log.slides(); !slices.Equal(got, []string{"0", "10"}) {
		t.Errorf("a paused player has fetched the slides %v", got)
	}
	b.eval(`window.seen = new Set(), setInterval(() => seen.add(` + shownSlide + `), 20), rewind.click(), true`)
	b.waitUntil("seen.has(4)")
	b.eval("player.pause(), true")
	if got := b.eval("[...seen].slice(0, 4)"); got != "[10 8 6 4]" || slices.ContainsFunc(log.slides(), func(piece string) bool { return strings.ContainsAny(piece, "3579") }) {
		t.Errorf("rewinding showed %v and fetched %v", got, log.slides())
	}
	b.eval("player.currentTime = 43.5, play.click(), true")
	b.waitUntil(shownSlide + " === 11 && player.ended")
	waitFor(t, "the play to be recorded", func() bool { return s.list()[0].Links[0].Played > 4 })
}

func TestPresentationPlaysRecordingsTogetherInTheirRegions(t *testing.T) {
	t.Parallel()
	s, b := startMediaSystem(t), newBrowser(t)
	s.send(mailWithSMIL(`<smil><head><layout><root-layout width="640" height="360"/><region id="l" width="50%" height="80%"/><region id="r" left="50%" height="80%"/>`+
		`<region id="t" top="80%"/></layout></head><body><par><audio src="music.wav" repeatCount="indefinite"/><img src="one.png" region="l"/>`+
		`<text src="note.txt" region="t" dur="6s"/><video src="talk.mp4" region="r" begin="1s" clipBegin="2s"/></par></body></smil>`,
		piece("audio/wav", "music.wav", testenv.WAV(32_044, 1)), piece("image/png", "one.png", greySlide(7)),
		piece("text/plain", "note.txt", []byte("<b>Day one</b> at the coast")), piece("video/mp4", "talk.mp4", testenv.Read(t, numbered(t, "160x90", 6)))), "b@plain.test")
	b.open(s.relay.wait("b@plain.test").link(t))
	b.waitUntil(shownSlide + " === 7 && player.readyState > 2 && !player.checkVisibility({visibilityProperty: true})")
	b.eval("player.currentTime = 2.5")
	b.waitUntil(shownSecond + " === 3 && player.checkVisibility({visibilityProperty: true})")
	if got := b.eval(`[player.style.left, player.style.width, stage.querySelector(".text").textContent, Math.round(player.duration)]`); got != "[50% 50% <b>Day one</b> at the coast 6]" {
		t.Errorf("the stage has %s", got)
	}
	b.photograph("presentation")
	b.click("#play")
	b.waitUntil(`(music => music.played.length > 0 && music.currentTime > 3 && Math.abs(music.currentTime - player.currentTime) < 0.5)(stage.querySelector("video:not(#player)"))`)
	b.waitUntil(`player.ended && stage.querySelector("canvas:not([hidden])")?.width > 0`)
}
