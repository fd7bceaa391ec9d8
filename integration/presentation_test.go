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
	"io/fs"
	"net/http"
	"slices"
	"strings"
	"testing"

	"cmmail/internal/testenv"
)

// greySlide returns a PNG whose middle has the grey level of ten times its number. The rest is
// stripes, so that the later scans of the progressive JPEG made from it are not empty.
func greySlide(number int) []byte {
	picture := image.NewGray(image.Rect(0, 0, 320, 240))
	for i := range picture.Pix {
		picture.Pix[i] = byte(i * i / 97)
	}
	middle := image.Rect(80, 60, 240, 180)
	draw.Draw(picture, middle, image.NewUniform(color.Gray{Y: byte(10 * number)}), image.Point{}, draw.Src)
	var file bytes.Buffer
	png.Encode(&file, picture)
	return file.Bytes()
}

const mmsHead = `<smil><head><layout><root-layout width="320" height="300"/>` +
	`<region id="Image" height="80%"/><region id="Text" top="80%"/></layout></head><body>`

// turnedPhoto returns a JPEG that lies on its side, and says so in EXIF. The EXIF also has a private text.
func turnedPhoto() []byte {
	var file bytes.Buffer
	jpeg.Encode(&file, image.NewGray(image.Rect(0, 0, 64, 32)), nil)
	const exif = "Exif\x00\x00MM\x00*\x00\x00\x00\x08\x00\x01" + // a TIFF header, and one entry
		"\x01\x12\x00\x03\x00\x00\x00\x01\x00\x06\x00\x00" + // Orientation is 6
		"\x00\x00\x00\x00where it was taken"
	return slices.Concat([]byte{0xff, 0xd8, 0xff, 0xe1, 0, byte(len(exif) + 2)}, []byte(exif), file.Bytes()[2:])
}

func TestMailWithSMILBecomesOneLink(t *testing.T) {
	t.Parallel()
	testenv.Tool(t, "jpegtran")
	aware := newSink(t, "CMAWARE")
	s := startMediaSystem(t, negotiate, routeTo("aware.test", aware.addr), "media.min_size = '20KB'")

	large := testenv.WAV(32_044, 1)
	small := testenv.WAV(16_044, 2)
	const document = mmsHead +
		`<par><img src="cid:one.png" region="Image"/><text src="note.txt" region="Text"/><audio src="large.wav"/></par>` +
		`<par><img src="./photos/Turned%20Photo.jpg"/><audio src="small.wav"/></par></body></smil>`
	mail := mailWithSMIL(document,
		mmsPart("image/png", "one.png", greySlide(1)),
		mmsPart("text/plain; charset=iso-8859-1", "note.txt", []byte("Caf\xe9 <b>")),
		mmsPart("audio/wav", "large.wav", large),
		mmsPart("audio/wav", "small.wav", small),
		testenv.Attachment("turned photo.jpg", turnedPhoto()),
	)

	s.send(mail, "b@plain.test", "c@aware.test")
	if got := aware.wait("c@aware.test").withoutReceived(); got != mail {
		t.Errorf("bulk is not the mail as it was sent:\n%.2000s", got)
	}

	base := s.relay.wait("b@plain.test")
	link := base.link(t)
	keepsSmallPieces := base.holds(t, greySlide(1)) && base.holds(t, turnedPhoto()) && base.holds(t, small)
	if !keepsSmallPieces || base.holds(t, large) || strings.Count(base.data, "Link-Expiration:") != 1 {
		t.Errorf("the wrong pieces are attached:\n%.3000s", base.data)
	}
	if all := s.list(); len(all) != 1 || all[0].Name != "presentation.zip" {
		t.Errorf("stored: %+v", all)
	}

	waitForReady(t, link)
	wantContains(t, get(t, link+"/info.json").body, `"duration_s":3,`, `"kind":"presentation"`)
	wantContains(t, get(t, link+"/presentation.smil").body, `<audio src="`+link+`/pieces/4" begin="2s" dur="1s"/>`)
	if played := playInFFmpeg(t, "", link+"/master.m3u8", ""); played.sound < 2.9 || played.sound > 3.1 {
		t.Errorf("HLS plays %+v", played)
	}

	wantPiecesInDownload(t, get(t, link+"/original").body, large)
	s.drain()
	wantContains(t, s.cmstore("check"), "is sound")

	wantContains(t, sendMail(t, s.mx, "x@far.test", base.data, "again@sender.test"), "250")
	if again := s.relay.wait("again@sender.test").link(t); again != link {
		t.Error("the base message was made a presentation again")
	}

	// Incoming mail becomes a presentation too. But only outgoing mail may use our own links as pieces.
	wantContains(t, sendMail(t, s.mx, "x@far.test", mail, "u@sender.test"), "250")
	wantContains(t, get(t, s.relay.wait("u@sender.test").link(t)+"/info.json").body, `"kind":"presentation"`)
	own := s.mailAndConvert(s.writeFile("own.wav", large))
	byLink := mailWithSMIL(`<smil><body><audio src="` + own + `/original" clipBegin="0.5s"/></body></smil>`)
	s.send(byLink, "d@plain.test")
	wantContains(t, s.relay.wait("d@plain.test").data, "Presentation: presentation.zip")
	wantContains(t, sendMail(t, s.mx, "x@far.test", byLink, "v@sender.test"), "250")
	if got := s.relay.wait("v@sender.test").data; !strings.HasSuffix(got, byLink) {
		t.Errorf("a stranger's mail had our media copied:\n%s", got)
	}
}

// wantPiecesInDownload checks the ZIP file of the presentation in TestMailWithSMILBecomesOneLink.
func wantPiecesInDownload(t *testing.T, download string, large []byte) {
	archive, err := zip.NewReader(strings.NewReader(download), int64(len(download)))
	check(t, err)
	read := func(name string) []byte {
		content, err := fs.ReadFile(archive, name)
		check(t, err)
		return content
	}

	if !bytes.Equal(read("03-large.wav"), large) || string(read("02-note.txt")) != "Café <b>" {
		t.Error("the download does not have the pieces as it should")
	}
	if strings.Contains(download, "where it was taken") {
		t.Error("the download has the photo's EXIF")
	}
	size, err := jpeg.DecodeConfig(bytes.NewReader(read("04-turned-photo.jpg")))
	if err != nil || size.Width != 32 || size.Height != 64 {
		t.Errorf("the photo is %+v, %v", size, err)
	}
	startOfScan := []byte{0xff, 0xda}
	if scans := bytes.Count(read("01-one.jpg"), startOfScan); scans != 15 {
		t.Errorf("a slide has %d scans", scans)
	}
}

func TestSMILThatCannotBeCompiledIsIgnored(t *testing.T) {
	t.Parallel()
	s := startMediaSystem(t)

	elsewhere := s.viaProxy(s.url, func(http.ResponseWriter, *http.Request, http.Handler) {
		t.Error("a source was fetched")
	})
	picture := mmsPart("image/png", "one.png", greySlide(1))
	for i, body := range []string{
		`<img src="` + elsewhere + `/one.png" dur="1"/><audio src="clip.wav"/>`,
		`<text src="file:///etc/passwd" dur="1"/><audio src="clip.wav"/>`,
		`<img src="broken.png" dur="1"/><audio src="clip.wav"/>`,
		`<audio src="clip.wav" repeat="1000000"/>`,
		`<par><audio src="clip.wav"/>`,
	} {
		to := fmt.Sprint(i, "@plain.test")
		s.send(mailWithSMIL("<smil><body>"+body+"</body></smil>", picture,
			mmsPart("image/png", "broken.png", []byte("#EXTM3U\n")), mmsPart("audio/wav", "clip.wav", clip)), to)
		wantFile(t, s.relay.wait(to).link(t), clip)
	}

	still := mailWithSMIL(mmsHead+`<par dur="5s"><img src="one.png"/></par></body></smil>`, picture)
	s.send(still, "b@plain.test")
	if s.relay.wait("b@plain.test").withoutReceived() != still {
		t.Error("a lone picture did not go on as it came")
	}
}
