package presentation

import (
	"errors"
	"io"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/iotest"
	"time"

	"cmmail/internal/media/bundle"
	"cmmail/internal/media/smil"
	"cmmail/internal/testenv"
	"cmmail/storage"
)

func parse(t *testing.T, layout, body string) *smil.Document {
	t.Helper()
	text := "<smil><head><layout>" + layout + "</layout></head><body>" + body + "</body></smil>"
	document, err := smil.Parse([]byte(text))
	testenv.Check(t, err)
	return document
}

func fakePiece(kind smil.Kind, duration, shape float64) piece {
	return piece{Piece: bundle.Piece{Source: smil.Source{Kind: kind, Duration: duration}}, shape: shape}
}

func TestCompile(t *testing.T) {
	piecesBySrc := map[string]piece{
		"audio":    fakePiece(smil.Audio, 10, 0),
		"video":    fakePiece(smil.Video, 10, 2),
		"photo":    fakePiece(smil.Picture, 0, 1.5),
		"panorama": fakePiece(smil.Picture, 0, 9),
		"text":     fakePiece(smil.Text, 0, 0),
	}
	tests := map[string]struct {
		layout, body string
		shape        float64
		err          error
	}{
		"one still page": {
			body: `<par dur="5"><img src="photo"/><text src="text"/></par>`,
			err:  errStillPage,
		},
		"a whole video":           {body: `<video src="video"/>`, err: errWholeRecording},
		"nearly a whole audio":    {body: `<audio src="audio" dur="9.95"/>`, err: errWholeRecording},
		"a clip of a video":       {body: `<video src="video" clipBegin="2"/>`, shape: 2},
		"only the sound of video": {body: `<audio src="video"/>`},
		"the first picture sets the shape": {
			body:  `<text src="text" dur="1"/><img src="photo" dur="1"/><video src="video"/>`,
			shape: 1.5,
		},
		"the picture fills its region": {
			layout: `<region id="top" height="50%"/>`,
			body:   `<par><img src="photo" region="top"/><audio src="audio"/></par>`,
			shape:  0.75,
		},
		"a panorama does not fill the stage": {
			body:  `<par><img src="panorama"/><audio src="audio"/></par>`,
			shape: maxStageShape,
		},
		"a stated shape wins": {
			layout: `<root-layout width="100" height="200"/>`,
			body:   `<par><img src="photo"/><audio src="audio"/></par>`,
			shape:  0.5,
		},
	}
	for name, test := range tests {
		t.Run(name, func(t *testing.T) {
			document := parse(t, test.layout, test.body)
			var pieces []piece
			for _, src := range document.Sources() {
				pieces = append(pieces, piecesBySrc[src])
			}
			timeline, err := compile(document, pieces)
			if !errors.Is(err, test.err) {
				t.Fatalf("got the error %v, want %v", err, test.err)
			}
			if timeline != nil && timeline.Shape != test.shape {
				t.Errorf("got the shape %v, want %v", timeline.Shape, test.shape)
			}
		})
	}
}

func TestSafeName(t *testing.T) {
	names := map[string]string{
		"My holiday (2).PNG":    "My-holiday-2.jpg",
		"../../up/side.png":     "up-side.jpg",
		`C:\photos\Größe.jpeg`:  "C-photos-Größe.jpg",
		"....png":               "picture.jpg",
		"":                      "picture.jpg",
		strings.Repeat("é", 80): strings.Repeat("é", 50) + ".jpg",
	}
	for name, want := range names {
		if got := safeName(name, smil.Picture, ".jpg"); got != want {
			t.Errorf("%q: got %q, want %q", name, got, want)
		}
	}
}

func textSource(name, text string) Source {
	return Source{
		Name:    name,
		Content: sectionOf([]byte(text)),
		Text:    func(limit int64) (string, error) { return text[:min(int(limit), len(text))], nil },
	}
}

func openStore(t *testing.T) *storage.Store {
	dir := t.TempDir()
	store, err := storage.Open(storage.Options{Dir: dir, KeyFile: filepath.Join(dir, "key"), Create: true})
	testenv.Check(t, err)
	t.Cleanup(func() { store.Close() })
	return store
}

// readBundle returns the index of a file that Make has returned.
func readBundle(t *testing.T, file storage.File) *bundle.Index {
	t.Cleanup(file.Upload.Discard)
	content, err := file.Upload.Open()
	testenv.Check(t, err)
	defer content.Close()
	index, err := bundle.Read(content, content.Size())
	testenv.Check(t, err)
	return index
}

func TestMakeStoresABundle(t *testing.T) {
	// The third text would begin after its page has ended.
	document := parse(t, "", `<text src="a" dur="2"/><par dur="3"><text src="b"/><text src="c" begin="9"/></par>`)
	sources := []Source{
		textSource("a.txt", "Hello"),
		textSource("b.txt", strings.Repeat("long ", 2000)),
		textSource("c.txt", "Never"),
	}
	file, shown, err := Make(t.Context(), openStore(t), document, sources)
	testenv.Check(t, err)

	if file.Type != bundle.Type || file.Duration != 5*time.Second {
		t.Errorf("got a file of the type %s that lasts %v", file.Type, file.Duration)
	}
	if want := []bool{true, true, false}; !slices.Equal(shown, want) {
		t.Errorf("shown is %v, want %v", shown, want)
	}
	pieces := readBundle(t, file).Pieces
	if pieces[0].Name != "01-a.txt" || pieces[0].Text != "Hello" {
		t.Errorf("the first piece is %+v", pieces[0])
	}
	if got := len(pieces[1].Text); got != maxTextSize {
		t.Errorf("the long text has %d bytes, want %d", got, maxTextSize)
	}
}

func TestErrorSaysWhichPieceFailed(t *testing.T) {
	broken := textSource("b.txt", "")
	broken.Text = func(int64) (string, error) { return "", io.ErrUnexpectedEOF }
	_, err := preparePieces(t.Context(), []Source{textSource("a.txt", "Hello"), broken})
	if !errors.Is(err, io.ErrUnexpectedEOF) || !strings.HasPrefix(err.Error(), "piece 2: ") {
		t.Errorf("got %v", err)
	}
}

type unreadable struct{}

func (unreadable) ReadAt([]byte, int64) (int, error) {
	return 0, iotest.ErrTimeout
}

func TestUnreadablePieceFailsTheUpload(t *testing.T) {
	pieces := []piece{{content: io.NewSectionReader(unreadable{}, 0, 1)}, {content: sectionOf(nil)}}
	timeline := &smil.Timeline{Items: []smil.Item{{Source: 0}, {Source: 1}}}
	if _, err := upload(openStore(t), timeline, pieces); !errors.Is(err, iotest.ErrTimeout) {
		t.Errorf("got %v", err)
	}
}

func TestContentDecidesTheKindOfAPiece(t *testing.T) {
	const video = "-f lavfi -i color=s=64x32:d=0.2"
	generate := func(name, options string) Source {
		return Source{Name: "file.bin", Content: sectionOf(testenv.Read(t, testenv.FFmpeg(t, name, options)))}
	}
	sources := []Source{
		generate("a.mp4", video),
		generate("a.png", video+" -frames:v 1"),
		textSource("", string(testenv.WAV(16_044, 1))),
	}
	pieces, err := preparePieces(t.Context(), sources)
	testenv.Check(t, err)

	want := []struct {
		kind  smil.Kind
		name  string
		shape float64
	}{
		{kind: smil.Video, name: "file.mp4", shape: 2},
		{kind: smil.Picture, name: "file.jpg", shape: 2},
		{kind: smil.Audio, name: "audio.wav"},
	}
	for i, p := range pieces {
		if p.Kind != want[i].kind || p.Name != want[i].name || p.shape != want[i].shape {
			t.Errorf("got %+v, want %+v", p, want[i])
		}
	}
}
